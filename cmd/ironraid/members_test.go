package main

import (
	"os"
	"syscall"
	"testing"

	"ironraid/internal/clitest"
)

// stopAndWantData checks the data on those members alone.
func stopAndWantData(s *clitest.Shell, members string, data []byte) {
	s.T.Helper()
	s.Run(0, "ironraid stop tank")
	s.WantDataIn(members, data)
}

func TestReplace(t *testing.T) {
	eachWay(t, func(s *clitest.Shell, serve func(string)) {
		data := s.Tank(6)
		s.Must(os.Remove(s.Path("d2")))
		serve("tank")
		s.Run(1, "ironraid replace --old 9 --new n2 tank").Says("slots, 0 to 5")
		s.Run(0, "ironraid replace --old 2 --new n2 tank").Says("n2 is now a member", "state: healthy")
		var result clitest.Status
		if s.Run(0, "ironraid replace --json --old d4 --new n4 tank").JSON(&result); result.Members[4].Path != s.Path("n4") {
			s.T.Errorf("the members are %+v", result.Members)
		}
		stopAndWantData(s, "n2 n4 d0 d5", data)
		s.WantState("tank", "healthy")
	})
}

func TestResync(t *testing.T) {
	eachWay(t, func(s *clitest.Shell, serve func(string)) {
		data := s.Tank(3)
		s.Must(os.Rename(s.Path("d1"), s.Path("back")))
		server := s.Serve("tank")
		copy(data, clitest.Data(2, 1<<20))
		s.Write(data[:1<<20], 0)
		server.Signal(syscall.SIGTERM).Exits(0)
		serve("tank")
		s.Run(0, "ironraid resync tank").Says("state: degraded")
		s.Run(0, "ironraid resync d0 back d2").Says("state: healthy")
		stopAndWantData(s, "back d2", data)
		s.WantState("tank", "healthy")
	})
}

func TestSpare(t *testing.T) {
	eachWay(t, func(s *clitest.Shell, serve func(string)) {
		data := s.Tank(3)
		serve("tank")
		s.Run(0, "ironraid spare --add s0 --add s1 tank")
		s.Run(0, "ironraid spare --remove s0 tank").Says("^spares of tank: [^,]*/s1$")
		s.Run(0, "ironraid stop tank")
		s.Must(os.Remove(s.Path("d1")))
		s.Serve("--member-timeout 1s d0 d1 d2") // the spare is remembered
		s.Until("the spare has taken over", func() bool { return s.Status("tank").State == "healthy" })
		stopAndWantData(s, "s1 d2", data)
	})
}

func TestReshape(t *testing.T) {
	eachWay(t, func(s *clitest.Shell, serve func(string)) {
		data := s.Tank(2)
		serve("tank")
		widen := "ironraid reshape --policy rs-3-2 --add n2 --add n3 --add n4 --size 48M --checksum blake3 tank"
		s.Run(0, widen+" --dry-run").Says("to: RS-3-2, 48 MiB", "2 members can fail", "MiB to move")
		if exists(s.Path("n2")) || s.Status("tank").Policy != "MIRROR-2" {
			s.T.Fatal("--dry-run changed something")
		}
		s.Run(0, widen).Says("tank is now RS-3-2, 48 MiB")
		s.Run(0, widen).Says("has this shape already")
		s.Run(1, "ironraid reshape --policy XOR-3-1 tank").Says("--force")
		s.Run(0, "ironraid reshape --policy XOR-3-1 --remove d0 --chunk 128K --force tank").Says("no longer in use: .*/d0")
		var result clitest.Status
		if s.Run(0, "ironraid reshape --json --size max tank").JSON(&result); result.SizeBytes < 48<<20 || result.State != "healthy" {
			s.T.Errorf("--size max gives %+v", result)
		}
		stopAndWantData(s, "n2 n3 n4", data)
		s.WantState("tank", "healthy")
	})
}

func TestLongWorkSurvivesCtrlC(t *testing.T) {
	for _, c := range []struct{ work, state, line string }{
		{"rebuild", "rebuilding", "ironraid replace --old 1 --new n tank"},
		{"reshape", "reshaping", "ironraid reshape --policy RS-3-2 --add n --add m tank"},
	} {
		t.Run(c.work, func(t *testing.T) {
			eachWay(t, func(s *clitest.Shell, serve func(string)) {
				data := s.Tank(3)
				serve("tank")
				slow := s.Start(c.line + " --rate 16K").Says("^" + c.work + `: \d+% `)
				s.WantState("tank", c.state)
				slow.Signal(syscall.SIGINT).Exits(1).Says("interrupted; the (server goes on|work stays)")
				s.Run(0, "ironraid list --json").Says(`"missing_slots": \[\]`) // and it must remember both members of a slot
				s.Run(0, "ironraid status tank").Says("^"+c.work+": ", "/d1 ", "/n ")
				s.Run(0, c.line+" --rate 0").Says("state: healthy")
				stopAndWantData(s, "d0 n --force "+map[string]string{"reshape": "m"}[c.work], data)
			})
		})
	}
}

func TestDetachPauseAndResume(t *testing.T) {
	eachWay(t, func(s *clitest.Shell, serve func(string)) {
		data := s.Tank(3)
		serve("tank")
		s.T.Cleanup(func() { s.Run(0, "ironraid stop tank") })
		s.Run(1, "ironraid reshape --pause tank").Says("no reshape is under way")
		s.Run(0, "ironraid reshape --detach --rate 16K --policy RS-3-2 --add n --add m tank").Says("is becoming RS-3-2")
		s.Run(0, "ironraid reshape --pause tank")
		s.Run(0, "ironraid status tank").Says("^reshape: .*paused", "process [0-9]+")
		s.Run(0, "ironraid reshape --resume --rate 0 --detach tank")
		s.Until("the reshape is done", func() bool { return s.Status("tank").State == "healthy" })
		stopAndWantData(s, "d0 n m", data)
	})
}
