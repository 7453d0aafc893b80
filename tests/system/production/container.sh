#!/bin/sh
# Runs the gate in the current folder as an engine would, by the Containerfile's lines in these variables.
set -eu
: "$ENV" "$VOLUME" "$PORT" "$ENTRYPOINT" "$CMD" "$HEALTHCHECK"
[ $$ = 1 ]
uid=54321
if getent passwd $uid; then exit 1; fi
ip link set lo up

mkdir image
mount -t tmpfs -o mode=755 image image
(cd image && mkdir usr etc dev proc tmp opt ".$VOLUME" && ln -s usr/bin usr/lib usr/lib64 .)
cp git-http-gate image/opt
for folder in usr etc; do mount --bind -o ro /$folder image/$folder; done
mount --rbind /dev image/dev
mount -o remount,ro image
mount -t tmpfs -o mode=1777 volume "image$VOLUME"
site=image$VOLUME

inside="unshare --pid --fork --mount-proc=$PWD/image/proc chroot --userspec $uid:$uid image env -i PATH=/opt:/usr/bin $ENV"
is_healthy() { eval "$inside $HEALTHCHECK"; }
await() { until "$@"; do sleep 0.1; done; }

echo secret | eval "$inside $ENTRYPOINT init $VOLUME --user alice --password-stdin"
if is_healthy; then exit 1; fi
eval "exec $inside $ENTRYPOINT $CMD" &
engine=$!
await is_healthy
first=$(pgrep -P $engine)

export HOME="$PWD/own" GIT_AUTHOR_NAME=A GIT_COMMITTER_NAME=A EMAIL=a@example.com
url=http://alice:secret@127.0.0.1:$PORT/app.git
commit() { git -C app commit -q --allow-empty "$@" && git -C app push -qf "$url" main; }
git init -q -b main app
commit -m one
commit -m two --amend
git clone -q "$url" copy
echo "cloned: $(git -C copy log --format=%s)"
echo "kept: $(eval "$inside $ENTRYPOINT repo history app" | grep -o refs/heads/main)"
if eval "$inside $ENTRYPOINT check" | grep -E '^(warning|problem)' >&2; then exit 1; fi

echo 'a mistake' >>"$site/acl"
if is_healthy; then exit 1; fi
sed -i '$d' "$site/acl"

# The signal comes during a push, whose hook leaves one orphan that ends and one that runs on.
install -D /dev/stdin "$site/repos/app.git/hooks/pre-receive" <<'END'
#!/bin/sh
(sh -c 'echo $$ >~/ended' &)
(setsid sh -c 'trap "sleep 0.3; echo the orphan got SIGTERM >~/orphan; exit" TERM; : >~/orphan; while :; do sleep 0.1; done' \
    >/dev/null 2>&1 </dev/null &)
until [ -e ~/go-on ]; do sleep 0.1; done
END
commit -m three &
push=$!
await test -e "$site/orphan" -a -s "$site/ended"
await test ! -e "/proc/$first/root/proc/$(cat "$site/ended")"
kill -TERM "$first"
while is_healthy; do sleep 0.1; done
touch "$site/go-on"
wait $push
wait $engine
echo "finished: $(git --git-dir "$site/repos/app.git" log -1 --format=%s)"
cat "$site/orphan"
