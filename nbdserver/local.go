package nbdserver

import (
	"errors"
	"io"
	"net"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// localSendBuffer lets several large replies wait for the client while the
	// next ones are made. TCP sizes its own buffers.
	localSendBuffer = 4 << 20
	// maxVector is the kernel's limit on buffers in one call.
	maxVector = 1024
)

// localConn is a Unix socket that is watched only while somebody waits for it.
//
// Go's poller watches a net.Conn all the time, in both directions. Each request
// that the client sends and each reply that it takes then wakes an idle thread
// of the server, for nothing and at the client's expense.
type localConn struct {
	file    *os.File // in blocking mode, which keeps it out of Go's poller
	in, out direction
	addr    net.Addr
}

// newLocalConn takes over nc's socket and closes nc, unless it fails.
func newLocalConn(nc *net.UnixConn) (*localConn, error) {
	raw, err := nc.SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	var dupErr error
	err = raw.Control(func(old uintptr) { fd, dupErr = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return nil, err
	}
	// Only speed depends on these. With CAP_NET_ADMIN, the second passes wmem_max.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, localSendBuffer)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, localSendBuffer)

	err = unix.SetNonblock(fd, false)
	c := &localConn{file: os.NewFile(uintptr(fd), "NBD socket"), addr: nc.LocalAddr()}
	err = errors.Join(err, c.in.open(c.file, unix.SYS_RECVMSG, unix.EPOLLIN), c.out.open(c.file, unix.SYS_SENDMSG, unix.EPOLLOUT))
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	_ = nc.Close()
	return c, nil
}

func (c *localConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	n, err := c.in.transfer([][]byte{p})
	if n == 0 && err == nil {
		return 0, io.EOF
	}
	return n, err
}

func (c *localConn) Write(p []byte) (int, error) {
	if err := c.writeAll([][]byte{p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// writeAll consumes bufs.
func (c *localConn) writeAll(bufs [][]byte) error {
	for len(bufs) > 0 {
		n, err := c.out.transfer(bufs[:min(len(bufs), maxVector)])
		if err != nil {
			return err
		}
		for ; len(bufs) > 0 && n >= len(bufs[0]); bufs = bufs[1:] {
			n -= len(bufs[0])
		}
		if n > 0 {
			bufs[0] = bufs[0][n:]
		}
	}
	return nil
}

func (c *localConn) Close() error {
	return errors.Join(c.in.epoll.Close(), c.out.epoll.Close(), c.file.Close())
}

func (c *localConn) SetDeadline(t time.Time) error {
	return errors.Join(c.SetReadDeadline(t), c.SetWriteDeadline(t))
}

func (c *localConn) SetReadDeadline(t time.Time) error     { return c.in.epoll.SetReadDeadline(t) }
func (c *localConn) SetWriteDeadline(t time.Time) error    { return c.out.epoll.SetReadDeadline(t) }
func (c *localConn) SyscallConn() (syscall.RawConn, error) { return c.file.SyscallConn() }
func (c *localConn) LocalAddr() net.Addr                   { return c.addr }
func (c *localConn) RemoteAddr() net.Addr                  { return c.addr }
