#!/bin/sh
# Starts or stops one worker on the host that runs this script.
#
#   start FOLDER TAG COMMAND [ARGUMENT ...]        prints the worker's address
#   stop FOLDER TAG                                ends the worker; the folder goes too
set -eu
action=$1 folder=$2 tag=$3

# A pid alone could have passed to another process, so the tag must match too.
is_running() {
    { tr '\0' ' ' <"/proc/$pid/cmdline" || ps -ww -o args= -p "$pid"; } 2>/dev/null |
        grep -qF -- "--tag $tag "
}

pause() {
    sleep 0.05 2>/dev/null || sleep 1
}

end_worker() {
    pid=$(cat "$folder/pid" 2>/dev/null) || return 0
    tries=0
    while is_running; do
        case $tries in
        0) kill "$pid" 2>/dev/null || true ;;
        20) kill -9 "$pid" 2>/dev/null || true ;;
        200) echo "process $pid will not end" >&2 && exit 1 ;;
        esac
        tries=$((tries + 1))
        pause
    done
}

end_worker
if [ "$action" = stop ]; then
    for file in kith kith.part worker.pem worker.pem.part pid address log; do
        rm -f "$folder/$file"
    done
    rmdir "$folder" 2>/dev/null || true
    exit 0
fi

shift 3
umask 077
mkdir -p "$folder"
: >"$folder/address"
detach=$(command -v setsid || command -v nohup)
"$detach" "$@" --tag "$tag" </dev/null >"$folder/address" 2>"$folder/log" &
pid=$!
echo "$pid" >"$folder/pid"

tries=0
while ! grep . "$folder/address"; do
    tries=$((tries + 1))
    if ! kill -0 "$pid" 2>/dev/null || [ "$tries" -gt 200 ]; then
        tail -n 3 "$folder/log" >&2
        exit 1
    fi
    pause
done
