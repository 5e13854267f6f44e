package mochi

import (
	"errors"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// OnConnect refuses a client that may not connect, or may not publish its will. It is
// the last event that can refuse one before it takes over the session of its id.
func (h *Hook) OnConnect(cl *mqtt.Client, pk packets.Packet) error {
	if err := h.checkAlone(); err != nil {
		h.Log.Error("refusing every client", "error", err)
		return h.refuse(cl, packets.ErrServerUnavailable)
	}
	// A stored message that has only an alias for its topic cannot be checked again.
	cl.Properties.Props.TopicAliasMaximum = 0

	c := h.gate.Stranger(string(cl.Properties.Username), cl.ID)
	if c.Connect() && (!pk.Connect.WillFlag || c.Will(cl.Properties.Will.TopicName)) {
		return nil
	}
	// The server has not authenticated the client yet, and one without the password
	// must not learn what the policy says. In MQTT 3 the server sends this code as
	// "not authorized", and has no translation for the other.
	if cl.Properties.ProtocolVersion < 5 || !h.hooks.OnConnectAuthenticate(cl, pk) {
		return h.refuse(cl, packets.ErrBadUsernameOrPassword)
	}
	return h.refuse(cl, packets.ErrNotAuthorized)
}

func (h *Hook) refuse(cl *mqtt.Client, code packets.Code) error {
	return errors.Join(code, h.server.SendConnack(cl, code, false, nil))
}

// OnSessionEstablished cancels the delayed will of the session's last connection.
func (h *Hook) OnSessionEstablished(cl *mqtt.Client, _ packets.Packet) { h.wills.cancel(cl.ID) }

// OnDisconnect forgets a client whose session ends with its connection.
func (h *Hook) OnDisconnect(cl *mqtt.Client, _ error, expire bool) {
	if expire {
		h.gate.Forget(address(cl), cl.ID)
	}
}

// OnClientExpired forgets a client whose session has expired.
func (h *Hook) OnClientExpired(cl *mqtt.Client) { h.gate.Forget(address(cl), cl.ID) }
