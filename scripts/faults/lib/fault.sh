# shellcheck shell=bash source-path=SCRIPTDIR
# What the fault scripts share. Sourcing it leaves a running array of six members,
# four data and two parity, in the files d0 to d5. The file "expected" holds what
# its volume should.
#
# $FAULT_SYSTEM is ironraid, md or md-integrity. A system defines:
#
#   create, start, stop    start sets $volume, and fails if the array does not run
#   read_volume FILE
#   locate OFFSET          sets $member and $position, for the block at a volume offset
#   lose_checksum_write    takes the located block's checksum back to that in before/
#   crash                  stops the array dead under the load, and calls end_load
#   catch_up MEMBER        brings a returned member up to date
#   check_repair           says whether the members are sound again
# shellcheck source=setup.sh
. "$(dirname "$0")/lib/setup.sh"

block=4096 chunk=65536 volume_size=$((4 << 20))
members=(d0 d1 d2 d3 d4 d5)
# Far enough in to be nothing special, and at the start of a chunk.
target=$((21 * chunk))
remark=

say() { echo "- $*"; }

# finish prints the verdict, which is the last line of every script.
finish() {
	echo "result: $1$remark"
	[[ $1 == "right data" && ! $remark ]] || exit 1
	exit 0
}

# copy_bytes FROM OFFSET TO OFFSET LENGTH
copy_bytes() {
	dd if="$1" skip="$2" of="$3" seek="$4" count="$5" bs=64k \
		iflag=skip_bytes,count_bytes,fullblock oflag=seek_bytes conv=notrunc,fsync status=none
}

# write_new OFFSET LENGTH writes and flushes new data. Each block is one line of
# random text, so that it is unlike any other.
write_new() {
	head -c "$2" /dev/urandom | base64 -w $((block - 1)) >random
	head -c "$2" random >new
	copy_bytes new 0 expected "$1" "$2"
	qemu-io -f raw -t none -c "write -q -s new $1 $2" -c flush "$volume" || finish "write error"
}

# overwrite_target writes a block and stops the array. The members as they were
# are in before/, so that a script can undo a part of that write.
overwrite_target() {
	stop
	mkdir before
	cp "${members[@]}" before/
	restart
	write_new $target $block
	stop
	locate $target
	say "overwrote and flushed the block at volume offset $target; it lies in $member at $position"
}

# undo_write LENGTH takes the start of the located block back to what it was.
undo_write() {
	copy_bytes "before/$member" "$position" "$member" "$position" "$1"
	say "put the old content back in $1 of its $block bytes"
}

restart() { start || finish "does not start"; }

# check_volume [ALTERNATIVE] reads the whole volume. Each block must be as expected,
# or as in the alternative.
check_volume() {
	local wrong
	read_volume found || finish "read error"
	if ! cmp -s found expected; then
		wrong=$(paste <(blocks found) <(blocks expected) <(blocks "${1:-expected}") |
			awk -F '\t' '$1 "" != $2 && $1 "" != $3 {n++} END {print n + 0}')
		if ((wrong)); then
			say "read the whole volume with no error, but $wrong of its blocks are WRONG"
			finish "wrong data, no error"
		fi
	fi
	say "read the whole volume: every block is right"
}

blocks() { basenc --base16 -w $((2 * block)) "$1"; }

# judge ends a script that has damaged a member of the stopped array.
judge() {
	restart
	check_volume
	conclude
}

conclude() {
	check_repair || finish "right data, but the members stay damaged"
	finish "right data"
}

pull() {
	mkdir -p shelf
	mv "$@" shelf/
	say "pulled $*"
}

# crash_under_load crashes the array amid a stream of FUA writes, most of them of one
# block, some of whole rows. Replaying the answered ones on a plain file gives what the
# volume must hold; only the one in flight may be old or new.
crash_under_load() {
	awk -v seed="$1" -v size=$volume_size -v block=$block -v row=$((4 * chunk)) 'BEGIN {
		srand(seed)
		for (i = 0; i < 20000; i++) {
			bytes = rand() < 0.05 ? row : block
			printf "write -f -P %d %d %d\n", i % 255 + 1, int(rand() * size / bytes) * bytes, bytes
		}
	}' >writes
	: >answers
	qemu-io -f raw -t none "$volume" <writes >answers 2>&1 &
	load=$!
	until count_answers && ((answered >= 30)); do
		kill -0 $load 2>/dev/null || finish "write error"
		sleep 0.05
	done
	crash
	say "crashed after $answered answered writes, with more coming"
	head -n "$answered" writes | qemu-io -f raw -t unsafe expected >/dev/null
	cp expected in-flight
	qemu-io -f raw -t unsafe -c "$(sed -n "$((answered + 1))p" writes)" in-flight >/dev/null
	restart
	check_volume in-flight
	cp found expected
}

count_answers() { answered=$(grep -c 'wrote ' answers || true); }

end_load() {
	kill "$load" 2>/dev/null || true
	wait "$load" 2>/dev/null || true
}

need qemu-io qemu-utils
case ${FAULT_SYSTEM:=ironraid} in
ironraid)
	# shellcheck source=ironraid.sh
	. "$here/lib/ironraid.sh"
	;;
md | md-integrity)
	# shellcheck source=md.sh
	. "$here/lib/md.sh"
	;;
*) die "FAULT_SYSTEM must be ironraid, md or md-integrity" ;;
esac
cd "$work" || exit 2
echo "${0##*/} on $FAULT_SYSTEM"
create
write_new 0 $volume_size
say "made an array of 4 data and 2 parity members in $work, and filled its $((volume_size >> 20)) MiB"
