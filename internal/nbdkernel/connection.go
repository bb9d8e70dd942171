package nbdkernel

import (
	"fmt"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// sendBuffer lets the kernel send large writes without waiting. That is faster,
// and safer: before Linux 6.14 a signal during such a wait can cost the connection.
const sendBuffer = 4 << 20

// A connection is a socket pair. It needs no handshake, since the kernel speaks
// only the transmission phase.
type connection struct {
	serverEnd net.Conn
	kernelEnd *os.File
}

func newConnection() (*connection, error) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("socketpair: %w", err)
	}
	if unix.SetsockoptInt(fds[1], unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer) != nil {
		_ = unix.SetsockoptInt(fds[1], unix.SOL_SOCKET, unix.SO_SNDBUF, sendBuffer)
	}
	file := os.NewFile(uintptr(fds[0]), "nbd")
	defer func() { _ = file.Close() }()
	c := &connection{kernelEnd: os.NewFile(uintptr(fds[1]), "nbd")}
	if c.serverEnd, err = net.FileConn(file); err != nil {
		_ = c.kernelEnd.Close()
		return nil, err
	}
	return c, nil
}

// connect makes count connections, has give pass them to the kernel, and returns
// the server's ends.
func connect(count int, give func(sockets attributes) error) (ends []net.Conn, err error) {
	var connections []*connection
	defer func() {
		for _, c := range connections {
			// The kernel has its own reference. Ours would hide that it had let go.
			_ = c.kernelEnd.Close()
			if err != nil {
				_ = c.serverEnd.Close()
			}
		}
	}()
	for range count {
		c, err := newConnection()
		if err != nil {
			return nil, err
		}
		connections, ends = append(connections, c), append(ends, c.serverEnd)
	}
	if err := give(withSockets(connections...)); err != nil {
		return nil, err
	}
	return ends, nil
}

// socketSet holds the server's ends of connections.
type socketSet struct {
	mu   sync.Mutex // guards ends
	ends []net.Conn
}

func (s *socketSet) add(ends ...net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ends = append(s.ends, ends...)
}

func (s *socketSet) remove(end net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ends = slices.DeleteFunc(s.ends, func(other net.Conn) bool { return other == end })
}

// anyAlive asks the sockets, since one that the kernel has shut is still being
// served until its requests have ended.
func (s *socketSet) anyAlive() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.ContainsFunc(s.ends, func(end net.Conn) (alive bool) {
		if raw, err := end.(syscall.Conn).SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) {
				events, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLRDHUP}}, 0)
				alive = err == nil && events == 0
			})
		}
		return alive
	})
}
