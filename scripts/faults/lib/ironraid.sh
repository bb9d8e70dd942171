# shellcheck shell=bash disable=SC2034,SC2154 # shares its variables with fault.sh
# ironraid as the system under test. It touches nothing outside $work.
need nbdcopy libnbd-bin
build
export IRONRAID_RUNTIME_DIR=$work/run IRONRAID_STATE_DIR=$work/state IRONRAID_NO_DEVICE_SCAN=1 IRONRAID_SCAN=
volume="nbd+unix:///?socket=$work/nbd.sock"

quote() { sed 's/^/    /'; }

create() {
	ironraid create --name tank --policy RS-4-2 --chunk "$chunk" --size "$volume_size" "${members[@]}" >/dev/null ||
		die "cannot create the array"
	restart
}

start() {
	: >server.log
	ironraid serve --socket nbd.sock "${members[@]}" 2>server.log &
	server=$!
	until grep -q '^ironraid: serving ' server.log; do
		kill -0 $server 2>/dev/null || { quote <server.log && return 1; }
		sleep 0.02
	done
}

# show_log passes on what the server noticed.
show_log() { sed -E '/^ironraid: (serving|stopp)/d; s/^/    /' server.log; }

stop() {
	kill "$server"
	wait "$server" || { show_log && finish "does not stop cleanly"; }
	show_log
}

crash() {
	kill -9 "$server"
	wait "$server" 2>/dev/null || true
	show_log
	end_load
	count_answers
}

read_volume() { nbdcopy "$volume" "$1"; }

# The data block's place comes before those of the parity.
locate() {
	raidck inspect --json --locate "$1" "${members[@]}" >location || die "raidck inspect failed"
	member=d$(first_number slot) position=$(first_number block_offset)
}

first_number() { awk -v key="\"$1\":" '$1 == key {print $2 + 0; exit}' location; }

lose_checksum_write() {
	local at
	at=$(first_number checksum_block_offset)
	copy_bytes "before/$member" "$at" "$member" "$at" "$block"
	say "put the old checksum block back too, at $at: the two agree with each other"
}

catch_up() { ironraid resync "${members[@]}" 2>&1 | quote; }

check_repair() {
	stop
	say "raidck verify, which changes nothing, says:"
	raidck verify "${members[@]}" 2>&1 | quote
}
