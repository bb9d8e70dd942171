# shellcheck shell=bash source-path=SCRIPTDIR
# Three times the guest's memory goes through the page cache of a mounted
# filesystem, so the server works while the kernel is short of memory. It
# writes its members through the page cache too, where a deadlock is likeliest.
. ./common.sh
modprobe -a nbd ublk_drv
mebibytes=$(awk '$1 == "MemTotal:" {print int(3 * $2 / 1024) + 1}' /proc/meminfo)

for kind in nbd ublk; do
	step "$kind: write $mebibytes MiB"
	ironraid create --force --name tank --checksum crc32c /dev/vd[a-c]
	serve --attach $kind --buffered --cache-size 16M tank
	if grep 'memory' /tmp/serve.log; then false; fi # a protection that could not be applied
	mkfs.ext4 -q -F "$device"
	mount "$device" /tmp/m
	dd if=/dev/zero of=/tmp/m/file bs=1M count="$mebibytes" conv=fsync
	grep -E 'VmHWM' "/proc/$server/status"
	status_is ".state == \"healthy\" and .counters.client_written_bytes >= $mebibytes * 1048576"
	umount /tmp/m
	e2fsck -fn "$device"
	stop_server
done
if dmesg | grep -E 'Out of memory|blocked for more than'; then false; fi
