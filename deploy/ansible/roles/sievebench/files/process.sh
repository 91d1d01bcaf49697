# Runs sievebench in a directory, with a file COMMAND.pid so that it can be stopped.
# Usage: process.sh DIR run COMMAND [ARG...]     waits for it
#        process.sh DIR start COMMAND [ARG...]   leaves it running, with its log in COMMAND.log
#        process.sh DIR stop COMMAND...
set -eu
dir=$1 verb=$2
shift 2
if [ "$verb" = stop ] && [ ! -d "$dir" ]; then exit 0; fi
cd "$dir"

# The number in the file may be another process's by now.
running() {
  pid=$(cat "$1.pid" 2>/dev/null) &&
    [ "$(readlink "/proc/$pid/cwd")" = "$(pwd -P)" ] &&
    [ "$(tr '\0' '\n' <"/proc/$pid/cmdline" | sed -n 2p)" = "$1" ]
}

stop() {
  tenths=0
  if running "$1"; then kill "$pid"; fi
  while running "$1"; do
    tenths=$((tenths + 1))
    if [ "$tenths" -gt 300 ]; then kill -9 "$pid"; fi
    sleep 0.1
  done
  rm -f "$1.pid"
}

case $verb in
run)
  echo $$ >"$1.pid"
  exec ./sievebench "$@"
  ;;
start)
  if running "$1"; then exit 0; fi
  setsid ./sievebench "$@" </dev/null >>"$1.log" 2>&1 &
  echo $! >"$1.pid"
  sleep 1
  if ! running "$1"; then
    tail -n 1 "$1.log" >&2
    exit 1
  fi
  ;;
stop)
  for name; do stop "$name"; done
  ;;
esac
