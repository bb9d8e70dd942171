package host

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"golang.org/x/sys/unix"

	"ironraid/internal/control"
)

const (
	stopOp = "stop"
	// exitPatience is how long a process that has closed its array gets to exit.
	exitPatience = 5 * time.Second
)

type stopArgs struct{ Force bool }

// Stop asks a peer to close its array, and returns once the process is gone. With
// force, a server stops even if its device is in use.
func Stop(ctx context.Context, p *control.Peer, force bool) error {
	args, err := json.Marshal(stopArgs{force})
	if err != nil {
		return err
	}
	// Taken first, since the id may be given to another process afterwards.
	process, pidErr := unix.PidfdOpen(p.PID, 0)
	if pidErr == nil {
		defer func() { _ = unix.Close(process) }()
	}
	_, err = p.Call(ctx, control.Request{Op: stopOp, Args: args}, func(control.Update) {})
	if errors.Is(err, control.ErrGone) {
		err = nil
	}
	if err == nil && pidErr == nil {
		exiting, cancel := context.WithTimeout(ctx, exitPatience)
		defer cancel()
		poll(exiting, func() bool {
			exited, _ := unix.Poll([]unix.PollFd{{Fd: int32(process), Events: unix.POLLIN}}, 100)
			return exited > 0
		})
	}
	return err
}

// untilStopped returns a context that also ends on `ironraid stop`.
func (h *Host) untilStopped(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(h.stopping, cancel)
	return ctx, cancel
}

func (h *Host) answerStop(ctx context.Context, req control.Request) error {
	var args stopArgs
	if err := json.Unmarshal(req.Args, &args); err != nil {
		return err
	}
	if h.Serving() && h.life.Err() == nil {
		if err := h.config.Serving.MayStop(ctx, args.Force); err != nil {
			return err
		}
	}
	h.askStop()
	<-h.closed
	return h.closeErr
}
