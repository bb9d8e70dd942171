package main

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"syscall"

	"ironraid/internal/nbdclient"
	"ironraid/internal/units"
)

func scaling(l *lab) {
	l.brief(2)
	small := l.size
	heading("Server", "Volume", "Working set", randRead.name, "Server CPU µs", randWrite.name, "Server CPU µs", "Peak resident MiB")
	for _, c := range []struct{ volume, set int64 }{{tib, small}, {10 * tib, small}, {tib, 10 * small}, {0, small}, {0, 10 * small}} {
		if l.size = c.set; !l.haveMemory(c.set*13/8 + gib/2) {
			continue
		}
		l.scope(func() {
			var s *server
			if c.volume == 0 {
				s = l.nbdkit("nbdkit", l.plainFile(l.memory))
			} else {
				s = l.serve("ironraid", l.create(l.files(l.memory, 6), c.volume, ""), "")
			}
			read, write := l.paired(randRead, s.filled())[0].median(), l.paired(randWrite.flushed(), s)[0].median()
			row(s.name, units.FormatSize(max(c.volume, c.set)), units.FormatSize(c.set),
				read.rate, read.serverCPU, write.rate, write.serverCPU, s.peakMiB())
		})
	}
}

func huge(l *lab) {
	const size = 16 * tib
	writes := 40_000 * l.size / gib
	if !l.haveMemory(3 * l.size) {
		return
	}
	members := l.files(l.memory, 6)
	heading("Figure", "Measured")
	row("create, seconds", seconds(func() { l.create(members, size, "") }))
	row("space beyond parity, %", 100*(float64(must(os.Stat(members[0])).Size())/(size/4)-1))
	s := l.serve("ironraid", members, "")
	client := must(nbdclient.Dial(l.ctx, s.uri, nbdclient.Options{}))
	l.later(func() error { _ = client.Close(); return nil }) // its server is killed
	random, data := rand.New(rand.NewPCG(1, 0)), [][]byte{bytes.Repeat([]byte{1}, block)}
	row(fmt.Sprint(writes, " scattered writes and a flush, seconds"), seconds(func() {
		for range writes {
			check(client.WriteV(data, random.Int64N(size/block)*block))
		}
		check(client.Sync())
	}))
	row("peak resident, MiB", s.peakMiB())
	s.stop(syscall.SIGKILL)
	row("from kill -9 to serving again, seconds", seconds(func() { l.serve("ironraid", members, "") }))
}
