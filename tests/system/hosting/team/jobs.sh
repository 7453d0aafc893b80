#!/bin/sh
# What happens around the jobs of docs/jobs.md. guide.rs puts each part before or after the job that it names.

## before: Change a password
fails() { if "$@" >said 2>&1; then exit 1; fi; cat said; }
commit() { git -C "$1" add -A && git -C "$1" commit -q --allow-empty -m "$2"; }
echo 'a second long password' >new-password.txt

## after: Change a password
fails git ls-remote https://alice@git.example.com/git/team/app.git
cp new-password.txt password
git ls-remote https://alice@git.example.com/git/team/app.git

## before: Who pushed?
# One push is in a compressed log, one in a rotated log, and the current log is not there yet.
logrotate --force /etc/logrotate.d/git-http-gate
git -C app push origin main:rotated
logrotate --force /etc/logrotate.d/git-http-gate
[ "$(cd /var/log/git-http-gate && echo *)" = 'audit.jsonl.1 audit.jsonl.2.gz' ]

## before: Set a default branch or description
runuser -u git -- git -C /srv/git/team/app.git symbolic-ref HEAD refs/heads/rotated

## after: Set a default branch or description
git -C app ls-remote --symref origin HEAD | grep 'ref: refs/heads/main'
grep -x 'The web shop' /srv/git/team/app.git/description

## before: Move in from a forge
# A second gate is the forge. Each LFS file is reached in one way only: by old history, a branch, a tag or a pull request.
mkdir forge
printf 'repo **\n create @anyone\n force @anyone\n' >forge.acl
printf 'acl = "forge.acl"\nlfs.enabled = true\ncache.enabled = false\n' >forge.toml
for name in site tool; do git init -q --bare -b trunk forge/acme/$name.git; done
git-http-gate --config forge.toml serve forge --listen 127.0.0.1:8081 >forge.out 2>forge.log &
until [ -s forge.out ]; do sleep 0.1; done
for program in git /usr/bin/git; do
    $program config --system url.http://127.0.0.1:8081/.insteadOf https://forge.example.com/
done
git init -q -b trunk source
git -C source lfs install
git -C source lfs track '*.psd'
picture() { yes "$1" | head -c "$2" >source/picture.psd && commit source "$1"; }
seq 100000 >'source/old dump.sql'
picture old 3000000
rm 'source/old dump.sql'
picture trunk 100
for name in main tagged pulled; do
    git -C source checkout -qb $name trunk
    picture $name 100
done
git -C source tag -am first v1 tagged
for name in site tool; do
    git -C source push https://forge.example.com/acme/$name.git trunk main v1 pulled:refs/pull/1/head
done
# `is_copy NAME COUNT` compares the refs and HEAD of team/NAME with the forge's, and counts its LFS files.
is_copy() {
    git ls-remote --symref "https://forge.example.com/acme/$1.git" | grep -v refs/pull/ >expected
    git ls-remote --symref "git@git.example.com:team/$1" | diff expected -
    rm -rf copy
    git clone -q --bare "git@git.example.com:team/$1" copy
    git -C copy lfs fetch --all
    [ "$(find copy/lfs/objects -type f | wc -l)" = "$2" ]
}

## after: Move in from a forge
is_copy site 4

## after: Keep a mirror
is_copy tool 4
fails git -C source push git@git.example.com:team/tool trunk:new
grep 'Service not enabled' said
# The source gains a file, moves a tag, and has a folder where a branch was. Cron's run then brings a second
# pack, which makes `upkeep` due, and mails nothing.
git -C source checkout -q trunk
picture later 100
git -C source push https://forge.example.com/acme/tool.git :main
git -C source push -f https://forge.example.com/acme/tool.git trunk main:refs/heads/main/1 trunk:refs/tags/v1
read -r _ _ _ _ _ user command </etc/cron.d/git-mirrors
mirror=/srv/git/team/tool.git
runuser -u git -- git -C $mirror config fetch.unpackLimit 1
runuser -u git -- git -C $mirror config gc.autoPackLimit 1
fails ls $mirror/objects/info/commit-graph*
runuser -u "$user" -- env -i -C / PATH=/usr/bin:/bin HOME=/var/lib/git-http-gate sh -c "$command" >mail 2>&1
diff /dev/null mail
ls $mirror/objects/info/commit-graph*
is_copy tool 4

## after: Require signed commits
commit site signed
git -C site push
git -C site commit -q --allow-empty --no-gpg-sign -m unsigned
fails git -C site push
grep 'is not signed' said

## after: Close a path to all but some people
ssh-keygen -q -t ed25519 -N '' -f other
git-http-gate key add carol other.pub
as_carol() { GIT_SSH_COMMAND="ssh -i $PWD/other -o IdentitiesOnly=yes" git "$@"; }
fails git -C site push
grep 'is not signed' said
git -C site reset -q --hard HEAD~
for clone in app site; do
    commit $clone open
    as_carol -C $clone push origin HEAD
    mkdir $clone/deploy
    touch $clone/deploy/run
    commit $clone closed
    fails as_carol -C $clone push origin HEAD
    grep 'deploy is closed to you' said
    git -C $clone push origin HEAD
done

## before: Find what fills the disk
git -C site push origin :v1
git-http-gate repo create team/old
git-http-gate repo delete team/old --yes
