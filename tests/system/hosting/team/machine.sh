#!/bin/sh
# Runs $1/root/script.sh in namespaces of its own, whose network is loopback and whose changes are kept in memory.
set -eu
[ $$ = 1 ] || exit 1
cd "$1"
mkdir layers
mount -t tmpfs layers layers
for folder in etc usr var; do
    mkdir layers/$folder layers/$folder.work
    mount -t overlay overlay -o "lowerdir=/$folder,upperdir=$PWD/layers/$folder,workdir=$PWD/layers/$folder.work" /$folder
done
for folder in /srv /run /root /home /mnt; do
    mount -t tmpfs -o mode=755 empty $folder
done
export PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
ip link set lo up
mkdir -p /run/sshd /etc/cron.d
cp -R root/. /root
cd /root

# What the reader has: a host name, a certificate, a key, and answers for prompts.
cp /etc/hosts /run/hosts
echo '127.0.0.1 git.example.com' >>/run/hosts
mount --bind /run/hosts /etc/hosts
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=git.example.com \
    -addext subjectAltName=DNS:git.example.com -keyout /etc/ssl/private/git.key -out /etc/ssl/certs/git.pem
rm -f /etc/nginx/sites-enabled/*
ssh-keygen -A
mkdir .ssh
ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519
cp .ssh/id_ed25519.pub alice.pub
ssh-keygen -q -t ed25519 -N '' -f carol
ssh-keygen -q -t ed25519 -N '' -f carol-new
echo 'StrictHostKeyChecking accept-new' >.ssh/config
printf '[user]\nname = A\nemail = a@example.com\n[http]\nsslCAInfo = /etc/ssl/certs/git.pem\n' >.gitconfig
echo 'a long first password' >password
printf '#!/bin/sh\ncat /root/password\n' | install /dev/stdin askpass
git config --file .gitconfig core.askPass /root/askpass

# The other packages are there already, and systemd is not running. The call that /run/failing names fails.
cat >/usr/local/bin/apt <<'END'
#!/bin/sh
dpkg --install "$2" && mkdir -p /run/systemd/system
END
cat >/usr/local/bin/systemctl <<'END'
#!/bin/sh
echo "$*" >>/run/systemctl.log
case "$*" in
"$(cat /run/failing 2>/dev/null)") echo 'Job failed' >&2 && exit 1 ;;
cat*) cat "/usr/lib/systemd/system/$2" ;;
enable* | disable*) /usr/bin/systemctl --root / "$@" ;;
'start git-http-gate.socket')
    user=$(sed -n 's/^User=//p' /etc/systemd/system/git-http-gate.service.d/*.conf)
    systemd-socket-activate -l /run/git-http-gate.sock setpriv --reuid "$user" --regid "$user" --init-groups \
        env HOME="$(getent passwd "$user" | cut -d: -f6)" git-http-gate fastcgi >/run/gate.log 2>&1 &
    until chgrp www-data /run/git-http-gate.sock; do sleep 0.1; done
    chmod 660 /run/git-http-gate.sock ;;
'reload nginx') nginx ;;
'reload ssh.service') /usr/sbin/sshd && until ssh-keyscan 127.0.0.1 | grep -q .; do sleep 0.1; done ;;
esac
END
chmod +x /usr/local/bin/apt /usr/local/bin/systemctl

env -i PATH=$PATH HOME=/root LOGNAME=root GIT_TERMINAL_PROMPT=0 sh -eux script.sh </dev/null ||
    { cat /run/gate.log && exit 1; }
