# shellcheck shell=bash source-path=SCRIPTDIR
# A filesystem on `serve --attach` sees only a pause when its server is replaced.
# The members are block devices, found by the array's name alone.
. ./common.sh
modprobe -a nbd ublk_drv

# Each way of ending a server is followed by a new one for the same device.
killed() { kill_server; }
killed_and_recovered() { kill_server && recover tank; }
terminated() { kill "$server" && wait "$server"; }

serve_again() {
	local before=$device
	serve --attach "$kind" tank
	[[ $device == "$before" ]]
}

members_are_direct() {
	local fd flags count=0
	for fd in "/proc/$server/fd/"*; do
		[[ $(readlink "$fd") == /dev/vd? ]] || continue
		flags=$(awk '$1 == "flags:" {print $2}' "${fd/fd/fdinfo}")
		((flags & 040000))
		count=$((count + 1))
	done
	((count >= 6))
}

used_bytes() { ironraid status --json tank | jq .used_bytes; }

for kind in nbd ublk; do
	step "$kind: find the array on its disks"
	ironraid create --force --name tank --size 64M /dev/vd[a-f]
	rm -r "$IRONRAID_STATE_DIR"
	ironraid list | tee /dev/stderr | grep -c '/dev/vd[a-f]' | grep -qx 6
	rm -rf "$IRONRAID_STATE_DIR"
	serve --attach $kind tank
	members_are_direct

	step "$kind: fio"
	fio --name=verify --filename="$device" --direct=1 --ioengine=libaio --iodepth=16 --numjobs=2 --size=4m \
		--offset_increment=4m --rw=randwrite --bsrange=512-256k --verify=crc32c --verify_fatal=1 \
		--verify_state_save=0 --eta=never --output=/tmp/fio.log || { cat /tmp/fio.log && false; }

	mkfs.ext4 -q -F "$device"
	mount "$device" /tmp/m
	head -c 4M /dev/zero >/tmp/m/data
	sync -f /tmp/m
	for ending in killed killed_and_recovered terminated; do
		step "$kind: unflushed writes, then the server is $ending"
		head -c 4M /dev/urandom >/tmp/data
		dd if=/tmp/data of=/tmp/m/data bs=260k oflag=direct conv=notrunc status=none
		$ending
		serve_again
		drop_caches
		cmp /tmp/data /tmp/m/data
	done

	step "$kind: killed under load"
	churn
	kill_server
	serve_again
	end_churn

	step "$kind: fstrim"
	rm /tmp/m/data
	sync -f /tmp/m
	before=$(used_bytes)
	fstrim /tmp/m
	sync "$device"
	(($(used_bytes) <= before - (3 << 20)))

	step "$kind: stop"
	if ironraid stop tank 2>/tmp/refusal; then false; fi
	grep 'mounted at /tmp/m' /tmp/refusal
	umount /tmp/m
	e2fsck -fn "$device"
	stop_server
	[[ ! -e /dev/ublkb0 && ! -e /dev/ublkc0 && ! -e /sys/block/${device#/dev/}/pid ]]
	left=$(find /run -path '/run/ironraid*' ! -type d)
	[[ ! $left ]] || { echo "left behind: $left" && false; }
	raidck verify tank
done
