#!/bin/sh
# Runs $1/guide.sh in namespaces of its own, whose network is loopback and whose changes are kept in memory.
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
cp packages/*.deb guide.sh /root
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

# The other packages are there already, and systemd is not running.
cat >/usr/local/bin/apt <<'END'
#!/bin/sh
exec dpkg --install "$2"
END
cat >/usr/local/bin/systemctl <<'END'
#!/bin/sh
case "$*" in
'enable --now git-http-gate.socket')
    user=$(sed -n 's/^User=//p' /etc/systemd/system/git-http-gate.service.d/*.conf)
    systemd-socket-activate -l /run/git-http-gate.sock setpriv --reuid "$user" --regid "$user" --init-groups \
        env HOME="/home/$user" git-http-gate fastcgi >/run/gate.log 2>&1 &
    until chgrp www-data /run/git-http-gate.sock; do sleep 0.1; done
    chmod 660 /run/git-http-gate.sock ;;
'reload nginx') nginx ;;
'reload ssh') /usr/sbin/sshd && until ssh-keyscan 127.0.0.1 | grep -q .; do sleep 0.1; done ;;
esac
END
chmod +x /usr/local/bin/apt /usr/local/bin/systemctl

# The site has a lock and a hook when it is backed up, and is restored where nothing else is left.
cat >before-backup.sh <<'END'
git -C app lfs lock logo.psd
printf '#!/bin/sh\necho the hook ran\n' | install -o git -g git /dev/stdin /srv/git/team/shop.git/hooks/post-receive
END
cat >before-restore.sh <<'END'
find /srv/git /etc/git-http-gate /var/lib/git-http-gate /var/log/git-http-gate /var/cache/git-http-gate -mindepth 1 -delete
END
sed -i -e '0,\|^git-http-gate backup |s||. ./before-backup.sh; &|' -e 's|^cp .*/repos/\. |. ./before-restore.sh; &|' guide.sh
[ "$(grep -c '^\. \./before-' guide.sh)" = 2 ]

env -i PATH=$PATH HOME=/root LOGNAME=root GIT_TERMINAL_PROMPT=0 EDITOR="sed -i '/^group devs/s/$/ carol/'" \
    sh -eux guide.sh </dev/null ||
    { cat /run/gate.log && exit 1; }
git clone -q git@git.example.com:team/shop restored
echo "restored: $(cat restored/logo.psd)"
echo "restored lock: $(git -C restored lfs locks)"
echo "restored hook: $(git -C restored push -q origin HEAD:topic 2>&1 | grep ^remote)"
echo "restored log: $(jq -r 'select(.event == "push") | .refs[].name' /var/log/git-http-gate/audit.jsonl | head -1)"
# CI's token and alice's password still work, and bob is still gone.
git -C build pull -q
git ls-remote 'https://alice:a%20long%20first%20password@git.example.com/git/team/shop.git'
echo "restored users: $(cut -d: -f1 /etc/git-http-gate/htpasswd | xargs)."
[ "$(stat -c %a /srv/git /etc/git-http-gate /mnt/backup | xargs)" = '750 2750 700' ]
[ -z "$(find /etc/git-http-gate ! -user root)" ]
# Root's commands have left nothing that the gate cannot use.
[ -z "$(find /srv/git /var/lib/git-http-gate /var/log/git-http-gate ! -user git)" ]
