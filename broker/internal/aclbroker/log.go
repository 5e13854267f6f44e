package aclbroker

import (
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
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

// dropHook logs, once a second at most, what the server would drop in silence.
type dropHook struct {
	mqtt.HookBase
	total, loggedAt atomic.Int64
}

func (*dropHook) ID() string { return "drops" }

func (*dropHook) Provides(event byte) bool { return event == mqtt.OnPublishDropped }

func (h *dropHook) OnPublishDropped(cl *mqtt.Client, _ packets.Packet) {
	if total, now := h.total.Add(1), time.Now().Unix(); h.loggedAt.Swap(now) != now {
		h.Log.Warn("dropping messages for a client that reads too slowly", "client", cl.ID, "total", total)
	}
}
