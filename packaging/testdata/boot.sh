#!/bin/bash
# In the guest: install ironraid.deb into a small system of its own, and boot that
# three times under systemd, each time running one function of life.sh.
set -euo pipefail
root=/tmp/system

mkdir -p "$root" /tmp/{upper,work} /sys/fs/cgroup
mount -t tmpfs system "$root"
mkdir -p "$root"/{usr,etc/systemd/system/multi-user.target.wants,dev,proc,sys,run,tmp,var,srv,root}
ln -s usr/{bin,sbin,lib,lib64} "$root"
mount -t overlay usr -o lowerdir=/usr,upperdir=/tmp/upper,workdir=/tmp/work "$root/usr"
mkdir -p "$root/usr/lib/modules"
mount --bind /opt/lib/modules "$root/usr/lib/modules"
cp -a /etc/{passwd,group,ld.so.cache,os-release,mke2fs.conf} "$root/etc"
systemd-id128 new >"$root/etc/machine-id"
dpkg-deb --extract ironraid.deb "$root"
cp life.sh "$root"

units=$root/etc/systemd/system
for unit in getty.target systemd-logind.service dbus.{service,socket} ldconfig.service systemd-{firstboot,sysusers,journal-catalog-update}.service; do
	ln -s /dev/null "$units/$unit"
done
ln -s ../life.service "$units/multi-user.target.wants"

for step in first second third; do
	cat >"$units/life.service" <<-UNIT
		[Unit]
		SuccessAction=poweroff
		FailureAction=poweroff
		[Service]
		ExecStart=/bin/bash /life.sh $step
		StandardOutput=truncate:/life.log
	UNIT
	# Told that it is in a container, systemd leaves the guest's own mounts alone.
	# shellcheck disable=SC2016 # the inner shell expands it
	unshare --pid --mount --fork bash -ec 'cd "$0"; mount --rbind /dev dev; mount --rbind /sys sys; mount -t proc proc proc
		mount --move . /; exec env -i container=test /usr/sbin/chroot . /usr/lib/systemd/systemd --show-status=no' "$root" || true
	cat "$root/life.log"
	grep -qx "passed $step" "$root/life.log"
	# A device that is still here was in use when its server went.
	if compgen -G '/sys/block/nbd*/pid' || compgen -G '/sys/block/ublkb*'; then
		exit 1
	fi
done
