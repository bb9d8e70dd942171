# shellcheck shell=bash source-path=SCRIPTDIR
# ext4 over nbd-client survives kill -9 of the server and then the loss of two members.
. ./common.sh
modprobe nbd nbds_max=1

connect() {
	serve --socket /tmp/tank.sock "$@"
	nbd-client -unix /tmp/tank.sock /dev/nbd0 -name tank
}

step "copy a source tree in"
connect --create --name tank --policy RS-4-2 --size 64M /tmp/d{0..5}
if ironraid spare --add /dev/nbd0 tank 2>/tmp/err; then false; fi
grep 'volume of tank itself' /tmp/err
mkfs.ext4 -q /dev/nbd0
mount /dev/nbd0 /tmp/m
copy_tree_in

step "kill -9 under load"
churn
kill_server
nbd-client -d /dev/nbd0
if wait "$load"; then false; fi
umount /tmp/m
recover --json tank | tee /dev/stderr | jq -e '.needed and .damaged == []'

step "remove two members"
rm /tmp/d1 /tmp/d4
connect /tmp/d{0..5}
status_is '.state == "degraded" and ([.members[] | select(.state == "missing") | .slot] == [1, 4])'
check_tree /dev/nbd0
nbd-client -d /dev/nbd0
stop_server
