#!/bin/bash
# Under systemd: an array's life as docs/install.md tells it. Each function is one
# boot, and leaves dirty pages for the shutdown to save.
set -eEuo pipefail
trap 'echo "failed: $BASH_COMMAND"; journalctl --no-pager -n 60' ERR

await() {
	for _ in {1..120}; do
		! "$@" || return 0
		sleep 1
	done
	"$@"
}

# outlive FOLDER restarts and kills the server under a filesystem that is being written.
outlive() {
	local mount ending
	mount=$(findmnt --noheadings --output ID,SOURCE "$1")
	for ending in restart "kill --kill-who=main --signal=KILL"; do
		head -c 2M /dev/urandom >/data
		dd if=/data of="$1/data" bs=64k oflag=direct status=none
		# shellcheck disable=SC2086 # a verb and its options
		systemctl $ending ironraid@tank
		dd if="$1/data" bs=64k iflag=direct status=none | cmp - /data
		await systemctl --quiet is-active ironraid@tank
		[[ $(findmnt --noheadings --output ID,SOURCE "$1") == "$mount" ]]
	done
}

first() {
	ironraid create --name tank /dev/vd[a-c]
	systemctl enable --now ironraid@tank
	udevadm settle
	mkfs.ext4 -q -L pond /dev/ironraid/tank
	echo "/dev/ironraid/tank /srv/tank ext4 nofail,x-systemd.after=ironraid@tank.service 0 2" >/etc/fstab
	systemctl daemon-reload
	systemctl start srv-tank.mount
	outlive /srv/tank
	cp /data /srv/tank/dirty
}

second() {
	await mountpoint --quiet /srv/tank
	await systemctl --quiet is-active srv-tank.mount
	cmp /data /srv/tank/dirty
	umount /srv/tank
	: >/etc/fstab
	systemctl daemon-reload
	echo ATTACH=ublk >/etc/ironraid/tank.conf
	systemctl restart ironraid@tank
	await test -e /dev/disk/by-label/pond
	udevadm settle
	[[ $(realpath /dev/disk/by-id/ironraid-*) == /dev/ublkb0 ]]
	mount /dev/disk/by-label/pond /srv/tank
	outlive /srv/tank
	cp /data /srv/tank/dirty
}

third() {
	await test -e /dev/ironraid/tank
	e2fsck -fn /dev/ironraid/tank
	debugfs -R "cat dirty" /dev/ironraid/tank | cmp - /data
	# The two kills, and neither shutdown.
	[[ $(ironraid events --kind recovered --json tank | grep -o '"recovered"' | wc -l) == 2 ]]
	await ironraid stop tank
	await test ! -L /dev/ironraid/tank
	[[ ! $(ls /run/ironraid) ]]
}

"$1"
echo "passed $1"
