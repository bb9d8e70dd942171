package plan

import (
	"bytes"

	"ironraid/internal/layout"
	"ironraid/internal/page"
	"ironraid/internal/roster"
	"ironraid/journal"
)

// skipUnchanged spares members that have returned the writing of blocks which
// they already hold. A stripe that changed in one row costs them one block.
func (w *worker) skipUnchanged(v *roster.View, items []journal.Item) {
	for seat := range (v.Active &^ v.Online).All() {
		m := v.Members[seat]
		if !m.Returned {
			continue
		}
		var run []*journal.Item
		for i := range items {
			item := &items[i]
			if item.Seat != seat || item.Kind != journal.Direct || item.Involved.Has(seat) {
				continue
			}
			if n := len(run); n > 0 && (item.Row != run[n-1].Row+1 || item.Row%layout.Row(v.State.Shape.StripeRows) == 0) {
				w.compareRun(v, m, run)
				run = run[:0]
			}
			run = append(run, item)
		}
		if len(run) > 0 {
			w.compareRun(v, m, run)
		}
	}
}

func (w *worker) compareRun(v *roster.View, m *roster.Seated, run []*journal.Item) {
	found := make([][]byte, len(run))
	for i := range found {
		found[i] = page.Get()
	}
	defer page.PutAll(found)
	// After a failed sync, a cache may show blocks that never reached the medium.
	off := v.State.Shape.RowOffset(run[0].Row)
	m.Uncache(off, int64(len(run))*page.Size)
	if m.Read(found, off, true) != nil {
		return
	}
	for i, item := range run {
		if bytes.Equal(found[i], item.Block) {
			item.Kind, item.Block = journal.EntryOnly, nil
		}
	}
}
