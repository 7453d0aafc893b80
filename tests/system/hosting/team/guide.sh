#!/bin/sh
# Runs the guide's blocks on the machine of machine.sh, and prints what the restored site has.
set -eu

# There is no terminal to ask on. What `init` has made is saved, to stand for a new machine.
sed -i '/^git-http-gate init /s|$| --password-stdin <password; tar -cPf new.tar /etc/git-http-gate /var/*/git-http-gate|' blocks.sh

# The site has a lock and a hook when it is backed up, and is restored where only a new site is.
cat >before-backup.sh <<'END'
git -C app lfs lock logo.psd
printf '#!/bin/sh\necho the hook ran\n' | install -o git -g git /dev/stdin /srv/git/team/shop.git/hooks/post-receive
END
cat >before-restore.sh <<'END'
find /srv/git /etc/git-http-gate /var/lib/git-http-gate /var/log/git-http-gate /var/cache/git-http-gate -mindepth 1 -delete
tar -xPf new.tar
END
sed -i -e '0,\|^git-http-gate backup |s||. ./before-backup.sh; &|' -e 's|^cp .*/repos/\. |. ./before-restore.sh; &|' blocks.sh
[ "$(grep -c '^\. \./before-' blocks.sh)" = 2 ]

EDITOR="sed -i '/^group devs/s/$/ carol/'" sh -eux blocks.sh
git clone -q git@git.example.com:team/shop restored
echo "restored: $(cat restored/logo.psd)"
echo "restored lock: $(git -C restored lfs locks)"
echo "restored hook: $(git -C restored push -q origin HEAD:other 2>&1 | grep ^remote)"
echo "restored log: $(zcat /var/log/git-http-gate/audit.jsonl.2.gz | jq -r 'select(.event == "push") | .refs[].name')"
# The list of signers is back too.
git -C site commit -q --allow-empty -m signed
git -C site push -q
# CI's token and alice's password still work, and bob is still gone.
git -C build pull -q
git ls-remote 'https://alice:a%20second%20long%20password@git.example.com/git/team/shop.git'
echo "restored users: $(cut -d: -f1 /var/lib/git-http-gate/htpasswd | xargs)."
[ "$(stat -c %a /srv/git /etc/git-http-gate /mnt/backup | xargs)" = '750 2750 700' ]
[ -z "$(find /etc/git-http-gate ! -user root)" ]
# Root's commands have left nothing that the gate cannot use.
[ -z "$(find /srv/git /var/lib/git-http-gate /var/log/git-http-gate ! -user git)" ]
