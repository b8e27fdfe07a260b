#!/usr/bin/env bash
# Run before Envoy is stopped. Tells callers to connect elsewhere, and waits for the calls in flight.
# Usage: drain-envoy.sh [ADMIN_PORT [SECONDS_TO_LEAVE_THE_SERVICE]]
set -u
port=${1:-9901}

admin() {  # the image has no curl
  exec 3<> "/dev/tcp/127.0.0.1/$port" || exit 0
  printf '%s %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: 0\r\nConnection: close\r\n\r\n' "$1" "$2" >&3
  cat <&3
}

sleep "${2:-5}"  # until then, new connections may still be sent to this pod
admin POST '/drain_listeners?graceful' > /dev/null
for _ in {1..30}; do
  sleep 1
  [[ $(admin GET '/stats?filter=allocator.downstream_rq_active') == *'active: 0'* ]] && break
done
exit 0
