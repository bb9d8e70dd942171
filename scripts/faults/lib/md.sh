# shellcheck shell=bash disable=SC2034,SC2154 # shares its variables with fault.sh
# Linux md RAID6 as the system under test, with mdadm's defaults but for the chunk:
#
#   file dN <- loop device <- dm-linear "diskN" [<- dm-integrity "checkedN"] <- /dev/md0
#
# It takes these names for itself, so it runs only in the guest that compare-md boots.
[[ ${IRONRAID_IN_GUEST:-} ]] || die "md runs only in the guest; use compare-md"
volume=/dev/md0
data_offset=$((1 << 20))
used_sectors=$(((data_offset + volume_size / 4) / 512))
member_size=$((4 << 20))
export MDADM_NO_UDEV=1 DM_DISABLE_UDEV=1

# map NAME TABLE makes a device for each member that is present; @ is its number.
map() {
	local name specification=
	devices=()
	for name in d[0-5]; do
		specification+="$1${name#d},,,,${2//@/${name#d}};"
		devices+=("/dev/mapper/$1${name#d}")
	done
	dmsetup create --concise "${specification%;}"
}

plug_in() {
	local name
	for name in d[0-5]; do losetup "/dev/loop${name#d}" "$name"; done
	map disk "0 $((member_size / 512)) linear /dev/loop@ 0"
	[[ $FAULT_SYSTEM == md ]] ||
		map checked "0 $used_sectors integrity /dev/mapper/disk@ 0 4 J 3 internal_hash:crc32c block_size:$block journal_sectors:1024"
}

unplug() {
	dmsetup remove_all
	losetup -D
}

release() {
	dmsetup resume /dev/mapper/disk? 2>/dev/null
	wait
	stop 2>/dev/null
}

create() {
	local device
	truncate -s $member_size "${members[@]}"
	plug_in
	for device in "${devices[@]}"; do # gives every block its checksum
		dd if=/dev/zero of="$device" bs=$((used_sectors * 512)) count=1 oflag=direct status=none
	done
	mdadm --create $volume --quiet --run --assume-clean --level 6 --chunk $((chunk >> 10)) --size $((volume_size >> 12)) \
		--data-offset $((data_offset >> 10))K --raid-devices 6 "${devices[@]}" || die "cannot create the array"
}

start() {
	plug_in
	mdadm --assemble --quiet --run $volume "${devices[@]}" && return
	mdadm --stop --quiet $volume 2>/dev/null || true
	say "md refuses to start; trying --force"
	remark=" (after --force)"
	mdadm --assemble --quiet --run --force $volume "${devices[@]}"
}

stop() {
	mdadm --stop --quiet $volume
	unplug
}

# md has no process to kill. Its disks stop answering instead, one right after the
# other, and what they hold at that moment is what the next start finds.
crash() {
	dmsetup suspend --nolockfs /dev/mapper/disk?
	mkdir -p frozen
	cp d[0-5] frozen/
	count_answers
	dmsetup resume /dev/mapper/disk?
	end_load
	stop
	mv frozen/* .
}

read_volume() { dd if=$volume of="$1" bs=1M iflag=direct status=none; }

# A block is found by its text. A copy in dm-integrity's journal would come first.
locate() {
	copy_bytes expected "$1" text 0 64
	IFS=: read -r member position _ < <(grep -aboF -f text d[0-5] | tail -n 1) || die "no member holds the block"
}

# Writing the old block through dm-integrity gives it the old checksum too.
lose_checksum_write() {
	[[ $FAULT_SYSTEM == md-integrity ]] || return 0
	local rows=$((target / (4 * chunk)))
	plug_in
	dd if="before/$member" skip=$((position / block)) of="/dev/mapper/checked${member#d}" \
		seek=$(((data_offset + rows * chunk + target % chunk) / block)) bs="$block" count=1 oflag=direct status=none
	unplug
	say "put the old checksum back too: the two agree with each other"
}

catch_up() {
	mdadm --quiet $volume --add "${devices[${1#d}]}"
	until [[ $(</sys/block/md0/md/degraded) == 0 ]]; do sleep 0.1; done
}

# md is judged by what it reads alone.
check_repair() { :; }
