package cli

import (
	"context"
	"fmt"
	"log/slog"
	"slices"

	"github.com/spf13/cobra"
)

// Logger logs through Warnf.
func Logger(cmd *cobra.Command, level slog.Level) *slog.Logger {
	return slog.New(&lineHandler{cmd: cmd, level: level})
}

// lineHandler prints the message and the attributes, and no time or level:
// whoever collects a server's log adds the time.
type lineHandler struct {
	cmd   *cobra.Command
	level slog.Level
	attrs []slog.Attr
}

func (h *lineHandler) Enabled(_ context.Context, level slog.Level) bool { return level >= h.level }
func (h *lineHandler) WithGroup(string) slog.Handler                    { return h }

func (h *lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &lineHandler{h.cmd, h.level, slices.Concat(h.attrs, attrs)}
}

func (h *lineHandler) Handle(_ context.Context, record slog.Record) error {
	record = record.Clone()
	record.AddAttrs(h.attrs...)
	line := record.Message
	for attr := range record.Attrs {
		line += fmt.Sprintf(" (%s: %v)", attr.Key, attr.Value)
	}
	Warnf(h.cmd, "%s", line)
	return nil
}
