#!/bin/sh
# enter.sh ROOT UID:GID [NAME=VALUE...] COMMAND...
# Runs a command as the chart's pods run: process 1, with a read-only root, an empty /tmp and no privileges.
# It shares this machine's network, and can read the current folder under the same path.
set -eu
[ $$ = 1 ] || exec unshare --mount --pid --fork --kill-child "$0" "$@"
root=$1 user=$2
shift 2
mount --bind "$root" "$root"
mount -t proc proc "$root/proc"
mount --bind -o ro /dev "$root/dev"
mount -t tmpfs tmpfs "$root/tmp"
(umask 022 && mkdir -p "$root$PWD")
mount --bind -o ro "$PWD" "$root$PWD"
mount -o remount,bind,ro "$root"
exec setpriv --no-new-privs chroot --userspec="$user" --groups= "$root" env -i "$@"
