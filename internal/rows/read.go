package rows

import (
	"ironraid/internal/fanout"
	"ironraid/internal/layout"
	"ironraid/internal/member"
	"ironraid/internal/page"
	"ironraid/internal/stripe"
)

// maxReads bounds the reads that one batch has in flight.
const maxReads = 64

// reader gathers a batch's reads into runs. It keeps its memory for the next time.
type reader struct {
	runs  []run
	cells []cell
	// open is, for each member, one more than the number of its latest run.
	open [layout.MaxSeats]int32
	// vectors is the arena for the runs' buffers.
	vectors [][]byte
}

// run is blocks that lie side by side on one member. Its cells form a chain.
type run struct {
	seat               layout.Seat
	offset             int64
	first, last, count int32
	vector             [][]byte
}

// cell is one block to be read, and how that went.
type cell struct {
	row, next int32
	column    uint8
	outcome   outcome
}

type outcome uint8

const (
	good outcome = iota
	mismatched
	unreadable
	skipped
)

// read reads the next columns of every row, and reports whether there were any.
func (b *Batch) read() bool {
	rd := &b.reader
	helping := 0
	for i := range b.Rows {
		r := &b.Rows[i]
		columns := r.next()
		for column := range columns.All() {
			rd.add(r, i, column)
		}
		if r.troubled() {
			helping += columns.Len()
		}
	}
	if len(rd.runs) == 0 {
		return false
	}
	if helping > 0 {
		defer b.source.ReadMeter.Add(helping*page.Size, member.Now())
	}
	b.readRuns()
	for _, c := range rd.cells {
		b.Rows[c.row].note(int(c.column), c.outcome)
	}
	for i := range rd.runs {
		rd.open[rd.runs[i].seat] = 0
	}
	rd.runs, rd.cells, rd.vectors = rd.runs[:0], rd.cells[:0], rd.vectors[:0]
	return true
}

func (rd *reader) add(r *Row, row, column int) {
	seat, number := r.Seating.Seat(column), int32(len(rd.cells))
	rd.cells = append(rd.cells, cell{row: int32(row), column: uint8(column)})
	if n := rd.open[seat]; n > 0 {
		if last := &rd.runs[n-1]; last.offset+int64(last.count)*page.Size == r.offset {
			rd.cells[last.last].next, last.last = number, number
			last.count++
			return
		}
	}
	rd.runs = append(rd.runs, run{seat: seat, offset: r.offset, first: number, last: number, count: 1})
	rd.open[seat] = int32(len(rd.runs))
}

func (b *Batch) readRuns() {
	rd := &b.reader
	for i := range rd.runs {
		run := &rd.runs[i]
		run.vector = carve(&rd.vectors, int(run.count))[:0]
		for n, at := run.count, run.first; n > 0; n, at = n-1, rd.cells[at].next {
			c := rd.cells[at]
			run.vector = page.Append(run.vector, b.Rows[c.row].buffer(int(c.column)))
		}
	}
	if width := b.source.Roster.Width(b.View, min(len(rd.runs), maxReads), false); width > 1 {
		fanout.Run(len(rd.runs), width, b.readRun)
		return
	}
	for i := range rd.runs {
		b.readRun(i)
	}
}

func (b *Batch) readRun(i int) {
	run, cells := &b.reader.runs[i], b.reader.cells
	m, patient := b.View.Members[run.seat], b.purpose != stripe.Hurried
	runErr := m.Read(run.vector, run.offset, patient)
	for n, at := run.count, run.first; n > 0; n, at = n-1, cells[at].next {
		r, column := &b.Rows[cells[at].row], int(cells[at].column)
		err := runErr
		if err != nil && run.count > 1 && !member.Transient(err) {
			// One bad sector must not cost its neighbours.
			err = m.ReadBlock(r.Blocks[column], r.offset, patient)
		}
		switch {
		case err == nil && r.Entries[column].Matches(r.Blocks[column], r.isParity(column)):
		case err == nil:
			cells[at].outcome = mismatched
		case member.Transient(err):
			cells[at].outcome = skipped
		default:
			cells[at].outcome = unreadable
		}
	}
}

func (r *Row) note(column int, o outcome) {
	switch o {
	case good:
		r.Have.Add(column)
	case skipped:
		r.skipped.Add(column)
	case unreadable:
		r.unreadable.Add(column)
		r.Bad.Add(column)
	case mismatched:
		r.unreadable.Remove(column)
		r.Bad.Add(column)
	}
}
