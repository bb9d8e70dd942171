# shellcheck shell=bash source-path=SCRIPTDIR
# Boot number $boot of a guest that is killed $kills times. ext4 and XFS share one
# array. Each writer notes what has been synced in a file outside the guest.
. ./common.sh
: "${boot:?}" "${kills:?}"
filesystems=(ext4 xfs)
sqlite_modes=(delete wal)
pool=$(<pool)
export LC_ALL=C

# The boots take turns with the attachments and the journal modes.
kinds=(nbd ublk)
journals=(checksum checksum data)
kind=${kinds[boot % 2]}

partition() { if [[ $1 == ext4 ]]; then echo "${device}p1"; else echo "${device}p2"; fi; }

# content sets $content to what file number $1 holds.
content() { content=$1:${pool:$1 * 7919 % 190000:$1 * 104729 % 60000}; }

write_files() {
	local n
	for ((n = boot * 100000; ; n++)); do
		content $n
		printf %s "$content" >"/tmp/$1/$n"
		sync "/tmp/$1/$n" "/tmp/$1"
		echo $n >>"$1.files"
	done
}

check_files() {
	local n count=0
	while read -r n; do
		content "$n"
		[[ $(<"/tmp/$1/$n") == "$content" ]] || { echo "$1: the synced file $n is wrong" && false; }
		count=$((count + 1))
	done <"$1.files"
	echo "$1: all $count synced files are there"
}

# The body of a row follows from its id. The total is rewritten in place.
body="replace(printf('%.*c', id % 50 + 1, 'x'), 'x', hex(sha3(id)))"

write_rows() {
	{
		echo "PRAGMA synchronous = EXTRA;"
		yes "BEGIN; INSERT INTO log SELECT id, $body FROM (SELECT n + 1 AS id FROM total);
			UPDATE total SET n = n + 1; COMMIT; SELECT n FROM total;"
	} | sqlite3 -bail "/tmp/$1/$2.db" >>"$1.$2"
}

check_rows() {
	local committed found
	committed=$(tail -n 1 "$1.$2")
	found=$(sqlite3 -bail "/tmp/$1/$2.db" "PRAGMA integrity_check;
		SELECT n >= $committed AND n = (SELECT count(*) FROM log WHERE id <= n AND body = $body)
			AND n = (SELECT count(*) FROM log) FROM total")
	[[ $found == $'ok\n1' ]] || { echo "$1: $2.db is wrong: $found" && false; }
	echo "$1: all $committed committed rows are in $2.db"
}

format() {
	local fs mode
	printf ',96M\n,\n' | sfdisk -q "$device"
	mkfs.ext4 -q -b 4096 "$(partition ext4)"
	mkfs.xfs -q "$(partition xfs)"
	for fs in "${filesystems[@]}"; do
		mount -t "$fs" "$(partition "$fs")" "/tmp/$fs"
		for mode in "${sqlite_modes[@]}"; do
			sqlite3 "/tmp/$fs/$mode.db" "PRAGMA journal_mode = $mode; CREATE TABLE log(id INTEGER PRIMARY KEY, body);
				CREATE TABLE total AS SELECT 0 AS n" >/dev/null
		done
	done
	sync
}

# Mounting replays the filesystem's own journal, which the checkers would not do.
check() {
	local mode
	mount -t "$1" "$(partition "$1")" "/tmp/$1"
	check_files "$1"
	for mode in "${sqlite_modes[@]}"; do check_rows "$1" "$mode"; done
	umount "/tmp/$1"
	case $1 in
	ext4) e2fsck -fn "$(partition ext4)" ;;
	xfs) xfs_repair -n "$(partition xfs)" ;;
	esac &>/tmp/checker.log || { cat /tmp/checker.log && false; }
	((boot == kills)) || mount -t "$1" "$(partition "$1")" "/tmp/$1"
}

step "boot $boot, $kind"
mkdir "${filesystems[@]/#//tmp/}"
if [[ $kind == nbd ]]; then modprobe nbd nbds_max=1; else modprobe ublk_drv; fi
((boot > 0)) || ironraid create --name tank --policy RS-4-2 --size 400M /dev/vd[a-f]
serve --attach "$kind" --journal "${journals[boot % 3]}" /dev/vd[a-f]
if ((boot == 0)); then
	format
else
	head -c 1 "$device" >/dev/null # the first opening finds the partitions
	for fs in "${filesystems[@]}"; do check "$fs"; done
	step "kill $boot was survived"
fi
if ((boot == kills)); then
	status_is '.state == "healthy" and .damaged == []'
	stop_server
	raidck verify /dev/vd[a-f]
	exit
fi

: >writers.started
notes=()
for fs in "${filesystems[@]}"; do
	notes+=("$fs.files" "${sqlite_modes[@]/#/$fs.}")
	write_files "$fs" &
	for mode in "${sqlite_modes[@]}"; do write_rows "$fs" "$mode" & done
done
for note in "${notes[@]}"; do
	until [[ -s $note && $note -nt writers.started ]]; do sleep 0.2; done
done
echo "under load"
wait -n
echo "a writer or the server has ended" && false
