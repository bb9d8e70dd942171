# shellcheck shell=bash source-path=SCRIPTDIR
# A mounted ext4 goes from a mirror to RS-3-2, grows, and then loses two members.
. ./common.sh
modprobe nbd nbds_max=1

step "a mirror"
serve --attach nbd --create --name tank --policy MIRROR-2 --size 32M /tmp/d{0,1}
mkfs.ext4 -q -b 4096 "$device"
mount "$device" /tmp/m
copy_tree_in

step "reshape under load"
churn
ironraid reshape --policy RS-3-2 --add /tmp/d2 --add /tmp/d3 --add /tmp/d4 --size 80M tank
status_is '.state == "healthy" and .policy == "RS-3-2"'
resize2fs "$device"
end_churn

step "fill the filesystem beyond its old size"
head -c 36M /dev/urandom >/tmp/tree/large
cp /tmp/tree/large /tmp/m/tree/
umount /tmp/m
stop_server
raidck verify tank

step "lose both members of the old mirror"
rm /tmp/d{0,1}
serve --attach nbd tank
status_is '.state == "degraded"'
check_tree "$device"
stop_server
