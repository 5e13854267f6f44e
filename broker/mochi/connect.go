package mochi

import (
	"errors"
	"net"
	"slices"
	"strings"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/gate"
)

// OnConnect refuses a client that may not connect, or may not publish its will. It is
// the last event from which the server takes a refusal.
func (h *hook) OnConnect(cl *mqtt.Client, pk packets.Packet) error {
	h.OnStarted() // The listeners start first.
	if err := h.check(); err != nil {
		h.Log.Error("refusing every client", "error", err)
		return h.refuse(cl, packets.ErrServerUnavailable)
	}
	// A stored message that has only an alias for its topic cannot be checked again.
	cl.Properties.Props.TopicAliasMaximum = 0

	disarmSocketName(cl)
	if err := h.learnClaims(cl, pk); err != nil {
		return errors.Join(err, h.refuse(cl, packets.ErrBadUsernameOrPassword))
	}
	c := h.gate.Client(h.identity(cl)).WithOutcome(gate.Pending)
	will := cl.Properties.Will
	admitted := func() bool { return c.Connect() && (!pk.Connect.WillFlag || c.Will(will.TopicName, will.Retain)) }
	if c.Quiet().Connect() && (!pk.Connect.WillFlag || c.Quiet().Will(will.TopicName, will.Retain)) && admitted() {
		return nil
	}
	// A client without the password must not learn what the policy says, from the answer
	// or from its time. So it first meets all that an admitted one would, and nothing is
	// logged until it has passed.
	hooks := h.hooks.GetAll()
	for _, later := range hooks[slices.Index(hooks, mqtt.Hook(h))+1:] {
		if later.Provides(mqtt.OnConnect) {
			if err := later.OnConnect(cl, pk); err != nil {
				return err
			}
		}
	}
	if !h.hooks.OnConnectAuthenticate(cl, pk) {
		return h.refuse(cl, packets.ErrBadUsernameOrPassword)
	}
	admitted() // for the log and the counters
	return h.forbid(cl)
}

func (h *hook) forbid(cl *mqtt.Client) error {
	// In MQTT 3 the server sends this code as "not authorized", and has no translation
	// for the other.
	if cl.Properties.ProtocolVersion < 5 {
		return h.refuse(cl, packets.ErrBadUsernameOrPassword)
	}
	return h.refuse(cl, packets.ErrNotAuthorized)
}

// disarmSocketName keeps the file to which a client has bound its Unix socket, and which it
// may have called "10.0.0.1", from passing for its address.
func disarmSocketName(cl *mqtt.Client) {
	if cl.Net.Conn == nil {
		return
	}
	peer, unix := cl.Net.Conn.RemoteAddr().(*net.UnixAddr)
	if unix && peer != nil && peer.Name == cl.Net.Remote && strings.IndexAny(peer.Name+"/", "/@") > 0 {
		cl.Net.Remote = "./" + peer.Name
	}
}

func (h *hook) refuse(cl *mqtt.Client, code packets.Code) error {
	return errors.Join(code, h.server.SendConnack(cl, code, false, nil))
}
