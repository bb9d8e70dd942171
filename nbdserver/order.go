package nbdserver

import (
	"slices"
	"sync"
)

// changeOrder keeps a dead connection's changes from landing on newer ones.
//
// A client that loses a connection resends its unanswered writes on another,
// and then goes on writing. The first copies may still be in the device, or
// unread in the old socket. So a change waits for the overlapping changes that
// other connections began before it, and is cancelled if its client has hung up
// and another connection has changed its range since the client was last seen.
type changeOrder struct {
	mu      sync.Mutex // guards the fields below, and every origin
	left    sync.Cond  // signalled when a change leaves running
	running []change   // by number
	begun   uint64     // the number of the next change
	recent  [1024]change
}

// origin is a connection, as changeOrder knows it.
type origin struct {
	hungUp func() bool
	// seen is a change number. The client was connected when the changes of
	// other connections below that number began.
	seen uint64
}

// change is a write, trim or write-zeroes.
type change struct {
	from       *origin
	number     uint64
	start, end uint64
}

func (c change) conflicts(other change) bool {
	return c.from != other.from && c.start < other.end && other.start < c.end
}

// newOrigin must be called before the client can have sent a change.
func (o *changeOrder) newOrigin(hungUp func() bool) *origin {
	o.mu.Lock()
	defer o.mu.Unlock()
	return &origin{hungUp: hungUp, seen: o.begun}
}

// begin waits until the change may run, and returns the number to give to end.
// If it returns false, the change must not run.
func (o *changeOrder) begin(from *origin, start, end uint64) (uint64, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	c := change{from: from, number: o.begun, start: start, end: end}
	// A connection that writes alone is never probed.
	if from.seen == o.begun || !from.hungUp() {
		from.seen = o.begun + 1
	} else if o.overtaken(c) {
		return 0, false
	}
	o.recent[c.number%uint64(len(o.recent))] = c
	o.begun++
	o.running = append(o.running, c)
	for o.blocked(c) {
		o.left.Wait()
	}
	return c.number, true
}

// overtaken reports whether c's range may have changed since its client was seen.
func (o *changeOrder) overtaken(c change) bool {
	if o.begun-c.from.seen > uint64(len(o.recent)) {
		return true
	}
	for n := c.from.seen; n < o.begun; n++ {
		if c.conflicts(o.recent[n%uint64(len(o.recent))]) {
			return true
		}
	}
	return false
}

func (o *changeOrder) blocked(c change) bool {
	return slices.ContainsFunc(o.running, func(other change) bool {
		return other.number < c.number && c.conflicts(other)
	})
}

func (o *changeOrder) end(number uint64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	i := slices.IndexFunc(o.running, func(c change) bool { return c.number == number })
	o.running = slices.Delete(o.running, i, i+1)
	o.left.Broadcast()
}
