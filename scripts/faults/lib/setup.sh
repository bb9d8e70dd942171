# shellcheck shell=bash
# A scratch folder, $work, that is removed on every way out, and the built programs.
set -euo pipefail
export LC_ALL=C

here=$(cd "$(dirname "$0")" && pwd)
# shellcheck disable=SC2034 # for the scripts that run them all
faults=(bit-rot misdirected-write lost-write lost-write-and-checksum torn-write
	kill-under-load pulled-disk crash-while-degraded)

# die ends a script that could not try its fault.
die() {
	echo "${0##*/}: $*" >&2
	exit 2
}

# need takes a program and its Debian package.
need() { command -v "$1" >/dev/null || die "$1 is missing; on Debian, run: apt-get install $2"; }

# build puts ironraid and raidck on PATH, from $IRONRAID_BIN or else from this checkout.
build() {
	if [[ ! ${IRONRAID_BIN:-} ]]; then
		need go golang
		IRONRAID_BIN=$work/bin
		(cd "$here/../.." && CGO_ENABLED=0 go build -o "$IRONRAID_BIN/" ./cmd/...) || die "the build failed"
	fi
	[[ -x $IRONRAID_BIN/ironraid && -x $IRONRAID_BIN/raidck ]] || die "$IRONRAID_BIN lacks ironraid or raidck"
	IRONRAID_BIN=$(cd "$IRONRAID_BIN" && pwd)
	export IRONRAID_BIN PATH=$IRONRAID_BIN:$PATH
}

if (($#)); then
	sed -n '2,/^[^#]/{/^# shellcheck/d;s/^# \?//p}' "$0"
	[[ $1 == -h || $1 == --help ]] || die "it takes no arguments"
	exit 0
fi

# release lets go of what a system holds besides processes.
release() { :; }

clean_up() {
	local job
	for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
	release || true
	wait
	rm -rf "$work"
}

work=$(mktemp -d)
trap clean_up EXIT
