package mochi

import mqtt "github.com/mochi-mqtt/server/v2"

// Events returns what the server calls.
func (h *Hook) Events() mqtt.Hook { return h.hook }
