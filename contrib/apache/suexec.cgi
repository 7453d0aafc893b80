#!/bin/sh
# The wrapper for suexec.conf. It suits any web server that cannot set variables for a CGI program.

# Under CGI, --config is refused. The file that this line names must exist.
export GIT_HTTP_GATE_CONFIG=/etc/git-http-gate/config.toml
export GIT_PROJECT_ROOT=/srv/git
# Without this line, only repositories that hold a git-daemon-export-ok file are served.
export GIT_HTTP_EXPORT_ALL=1

exec /usr/bin/git-http-gate
