//! A real Active Directory: Samba's, for the domain `CORP`, or `corp.test`.
//!
//! Its ports are fixed, so it runs in a network namespace of its own, and relays on loopback lead to its
//! unix socket and to its TLS port.

use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;
use std::{io, thread};

use super::{Process, Sandbox, holds_within, is_root};

pub const USERS: &str = "cn=Users,dc=corp,dc=test";
/// Making a domain is many steps in one.
const SET_UP_TIME: Duration = Duration::from_secs(300);

pub struct Samba {
    pub address: SocketAddr,
    /// For ldaps://, with a certificate for 127.0.0.1.
    pub tls_address: SocketAddr,
    folder: PathBuf,
    _server: Process,
}

/// An enabled account whose password is `Pw-{name}-1`, as LDIF.
pub fn account(name: &str) -> String {
    format!(
        "dn: cn={name},{USERS}\nobjectClass: user\nsAMAccountName: {name}\nuserAccountControl: 512\n\
         clearTextPassword:: $(printf Pw-{name}-1 | iconv -t UTF-16LE | base64)\n\n"
    )
}

fn isolated(folder: &Path, script: &str) -> Process {
    let mut command = Command::new("unshare");
    command.arg(if is_root() { "-n" } else { "-rn" }).args(["sh", "-ec", script]).current_dir(folder);
    Process::spawn(command.env("PATH", "/usr/sbin:/usr/bin:/sbin:/bin"))
}

#[track_caller]
fn set_up(folder: &Path, script: &str) {
    let mut process = isolated(folder, script);
    assert!(holds_within(SET_UP_TIME, || !process.is_running()), "{}", process.stderr());
    process.finish().success();
}

impl Sandbox {
    /// `ldif` is expanded by a shell.
    pub fn samba(&self, ldif: &str) -> Samba {
        let folder = self.make_folder(self.fresh_path("samba"));
        self.write(folder.join("entries.sh"), format!("cat <<END\n{ldif}\nEND\n"));
        set_up(
            &folder,
            "mkdir etc; touch etc/smb.conf
            make='openssl req -x509 -newkey rsa:2048 -nodes -days 2'
            $make -subj /CN=test-ca -keyout ca.key -out ca.pem
            $make -subj /CN=dc -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
                -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1
            samba-tool domain provision -s etc/smb.conf --targetdir=$PWD --realm=CORP.TEST --domain=CORP \
                --host-name=dc --dns-backend=NONE --option='server services=ldap' --option=\"tls cafile=$PWD/ca.pem\" \
                --option=\"tls certfile=$PWD/server.pem\" --option=\"tls keyfile=$PWD/server.key\" \
                --option='vfs objects=dfs_samba4 acl_xattr xattr_tdb'
            sh entries.sh | ldbadd --nosync -H private/sam.ldb",
        );
        let mut server = isolated(
            &folder,
            "ip link set lo up
            exec samba -i -M single -s etc/smb.conf --option='ldap server require strong auth=no' \
                --option=\"pid directory=$PWD\" --option=\"ncalrpc dir=$PWD/rpc\" -l $PWD",
        );
        let socket = folder.join("private/ldapi");
        server.wait_for("listen", |_| UnixStream::connect(&socket).is_ok());
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        thread::spawn(move || listener.incoming().try_for_each(|client| relay(client?, &socket)));
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (tls_address, socket, id) =
            (listener.local_addr().unwrap(), folder.join("private/ldapi"), server.id());
        thread::spawn(move || {
            let mut clients = listener.incoming().take_while(|_| socket.exists());
            clients.try_for_each(|client| relay_tls(client?, id))
        });
        Samba { address, tls_address, folder, _server: server }
    }
}

fn relay(mut client: TcpStream, socket: &Path) -> io::Result<()> {
    let mut server = UnixStream::connect(socket)?;
    let (mut from_client, mut to_server) = (client.try_clone()?, server.try_clone()?);
    thread::spawn(move || (io::copy(&mut from_client, &mut to_server), to_server.shutdown(Shutdown::Both)));
    thread::spawn(move || (io::copy(&mut server, &mut client), client.shutdown(Shutdown::Both)));
    Ok(())
}

/// Joins the namespace of the process `server` for as long as the client stays.
fn relay_tls(client: TcpStream, server: u32) -> io::Result<()> {
    let mut command = Command::new("nsenter");
    command.args(["-n", "-t", &server.to_string()]);
    if !is_root() {
        command.args(["-U", "--preserve-credentials"]);
    }
    command
        .args(["bash", "-ec", "exec 3<>/dev/tcp/127.0.0.1/636; cat <&3 & cat >&3; kill $!"])
        .stderr(Stdio::null());
    let mut relay =
        command.stdin(OwnedFd::from(client.try_clone()?)).stdout(OwnedFd::from(client)).spawn()?;
    thread::spawn(move || relay.wait());
    Ok(())
}

impl Samba {
    pub fn ca_file(&self) -> PathBuf {
        self.folder.join("ca.pem")
    }

    #[track_caller]
    pub fn set(&self, name: &str, attribute: &str, value: &str) {
        let change =
            format!("dn: cn={name},{USERS}\nchangetype: modify\nreplace: {attribute}\n{attribute}: {value}");
        set_up(&self.folder, &format!("echo '{change}' | ldbmodify -H private/sam.ldb"));
    }
}

impl Drop for Samba {
    /// Each relay ends at the first client that it cannot pass on.
    fn drop(&mut self) {
        let _ = std::fs::remove_file(self.folder.join("private/ldapi"));
        let _ = [self.address, self.tls_address].map(TcpStream::connect);
    }
}
