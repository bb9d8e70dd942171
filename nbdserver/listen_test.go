package nbdserver

import (
	"io/fs"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
)

func TestListenUnixIsOwnerOnly(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	t.Chdir(t.TempDir())
	for _, path := range []string{"sock", "@sock"} {
		l, err := ListenUnix(path)
		check(t, err)
		info, err := os.Stat(path)
		check(t, err)
		equal(t, "mode", info.Mode(), fs.ModeSocket|0o600)
		check(t, l.Close())
		_, err = os.Stat(path)
		equal(t, "removed", os.IsNotExist(err), true)
	}
}

func TestOneOfManyReplacesADeadSocket(t *testing.T) {
	path := socketPath(t)
	dead, err := ListenUnix(path)
	check(t, err)
	dead.(*net.UnixListener).SetUnlinkOnClose(false)
	check(t, dead.Close())

	winners := make(chan net.Listener, 8)
	var wg sync.WaitGroup
	for range cap(winners) {
		wg.Go(func() {
			if l, err := ListenUnix(path); err == nil {
				winners <- l
			} else if !strings.Contains(err.Error(), "running server") {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	equal(t, "listeners", len(winners), 1)
	check(t, (<-winners).Close())
}

func TestListenUnixRefuses(t *testing.T) {
	file := socketPath(t)
	check(t, os.WriteFile(file, []byte("precious"), 0o600))
	for path, want := range map[string]string{
		file:                            "is not a socket",
		file + strings.Repeat("x", 108): "choose a shorter one",
		file + "s/sock":                 "no such file or directory",
		"":                              "not a path",
	} {
		if _, err := ListenUnix(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", path, err, want)
		}
	}
	data, err := os.ReadFile(file)
	check(t, err)
	equal(t, "the file", string(data), "precious")
}
