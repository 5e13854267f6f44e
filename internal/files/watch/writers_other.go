//go:build !linux

package watch

import "log/slog"

// writers knows of none: only Linux tells when a file is closed.
type writers struct{}

func newWriters([]string, *slog.Logger) *writers { return nil }

func (*writers) update()         {}
func (*writers) has(string) bool { return false }
func (*writers) close()          {}
