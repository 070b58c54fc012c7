#!/bin/sh
# The guest's first process. It runs /command, and gives the exit code on the second serial port.
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/root LANG=C.UTF-8 CI=true
busybox mount -t proc proc /proc
busybox mount -o remount,size=90% /
chmod 1777 /tmp
busybox mount -t sysfs sysfs /sys
busybox mount -t devtmpfs dev /dev
mkdir /dev/pts /dev/shm
busybox mount -t devpts devpts /dev/pts
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin
ln -s fd/1 /dev/stdout
ln -s fd/2 /dev/stderr
busybox ip link set lo up

uname -srvm
sh /command </dev/null
echo $? >/dev/ttyS0
busybox poweroff -f
