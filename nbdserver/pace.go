package nbdserver

import (
	"sync/atomic"
	"time"

	"ironraid/internal/nbdproto"
)

const (
	// inlineTime is the mean time of a kind of request above which running them
	// side by side gains more than the hand-offs cost. It is well below one
	// access to an SSD.
	inlineTime = 40 * time.Microsecond
	// inlineLen is the longest request that the reader runs itself.
	inlineLen = 128 << 10
	// paceWindow is about how many requests the mean covers.
	paceWindow = 32
)

// pace follows how long the device takes over each command. Racing updates may
// lose a sample, which does no harm.
type pace struct {
	mean [len(commandFlags)]atomic.Int64
}

// distrust counts every command as slow, until it shows otherwise.
func (p *pace) distrust() {
	for i := range p.mean {
		p.mean[i].Store(max(p.mean[i].Load(), int64(2*inlineTime)))
	}
}

func (p *pace) meanOf(r nbdproto.Request) *atomic.Int64 {
	if syncs(r) {
		return &p.mean[nbdproto.CmdFlush]
	}
	return &p.mean[r.Command]
}

func (p *pace) record(r nbdproto.Request, took time.Duration) {
	if bufferLen(r) <= inlineLen {
		mean := p.meanOf(r)
		old := mean.Load()
		// The cap keeps one long stall from being remembered for long.
		mean.Store(old + (int64(min(took, watchPeriod))-old)/paceWindow)
	}
}

// quick reports whether the reader should run r itself.
func (p *pace) quick(r nbdproto.Request) bool {
	return bufferLen(r) <= inlineLen && p.meanOf(r).Load() < int64(inlineTime)
}
