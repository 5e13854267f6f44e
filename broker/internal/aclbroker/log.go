package aclbroker

import (
	"io"
	"log/slog"

	"github.com/mochi-mqtt/server/v2/packets"
)

// newLogger returns a logger that leaves out the contents of packets. The server logs
// a faulty one whole, with its payload or its password.
func newLogger(w io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{
		ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if pk, ok := a.Value.Any().(packets.Packet); ok {
				return slog.String(a.Key, packets.PacketNames[pk.FixedHeader.Type])
			}
			return a
		},
	}))
}
