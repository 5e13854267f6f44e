package mochi

import (
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// Events returns what the server calls.
func (h *Hook) Events() mqtt.Hook { return h.hook }

// StillAllowed is the check of a retained message's sender.
func (h *Hook) StillAllowed(kept *packets.Packet) bool { return h.hook.stillAllowed(kept) }
