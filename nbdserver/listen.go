package nbdserver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const maxSocketPath = len(unix.RawSockaddrUnix{}.Path) - 1

// ListenUnix listens on a Unix socket that only its owner can reach. It replaces
// a socket file left by a dead server, and nothing else. Closing the listener
// removes the file.
func ListenUnix(path string) (net.Listener, error) {
	if path == "" || strings.ContainsRune(path, 0) {
		return nil, fmt.Errorf("%q is not a path for a socket", path)
	}
	if path[0] == '@' {
		path = "./" + path // else Go makes an abstract socket, which anyone can reach
	}
	if len(path) > maxSocketPath {
		return nil, fmt.Errorf("socket path %s is %d bytes long and Linux allows %d; choose a shorter one",
			path, len(path), maxSocketPath)
	}
	defer lockFolder(filepath.Dir(path))()
	if err := removeDeadSocket(path); err != nil {
		return nil, err
	}
	config := net.ListenConfig{Control: restrictToOwner}
	return config.Listen(context.Background(), "unix", path)
}

// restrictToOwner runs before bind, which gives the file the socket's mode. So
// the file is never open to others, and the process's umask is left alone.
func restrictToOwner(_, _ string, raw syscall.RawConn) error {
	var chmodErr error
	err := raw.Control(func(fd uintptr) { chmodErr = unix.Fchmod(int(fd), 0o600) })
	return errors.Join(err, chmodErr)
}

// lockFolder keeps two servers that start together from taking each other's new
// socket for a dead one. Anyone can lock a folder, so it does not insist.
func lockFolder(dir string) (unlock func()) {
	f, err := os.OpenFile(dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return func() {}
	}
	for range 1000 {
		if err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			break
		}
		time.Sleep(2 * time.Millisecond)
	}
	return func() { _ = f.Close() }
}

func removeDeadSocket(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if info.Mode().Type() != fs.ModeSocket {
		return fmt.Errorf("%s exists and is not a socket; remove it or choose another path", path)
	}
	probe, err := net.DialTimeout("unix", path, time.Second)
	switch {
	case err == nil:
		_ = probe.Close()
		return fmt.Errorf("%s: %w by a running server; stop it or choose another path", path, syscall.EADDRINUSE)
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	case errors.Is(err, fs.ErrNotExist):
		return nil
	}
	return fmt.Errorf("cannot tell whether a server still uses %s: %w; choose another path", path, err)
}
