package mochi

import (
	"errors"
	"strings"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"

	"github.com/topicacl/topicacl/gate"
)

// An auditor stands in for the hook in audit mode. It takes rule commands, and otherwise only looks on.
type auditor struct {
	*hook
	aliased *clientMap[string] // the topic of a PUBLISH that has only an alias
}

// addAuditor puts one before the other hooks, since the server asks none after the first that allows.
func (h *hook) addAuditor() error {
	a := &auditor{h, newClientMap[string]()}
	if err := h.server.AddHook(a, nil); err != nil {
		return err
	}
	all := h.hooks.GetAll()
	copy(all[1:], all)
	all[0] = a
	return nil
}

// Provides reports whether the auditor takes an event.
func (a *auditor) Provides(event byte) bool {
	switch event {
	case mqtt.OnACLCheck, mqtt.OnPacketRead, mqtt.OnPacketProcessed, mqtt.OnSubscribe, mqtt.OnSubscribed,
		mqtt.OnStarted, mqtt.OnConnect, mqtt.OnSessionEstablished, mqtt.OnDisconnect, mqtt.OnClientExpired:
		return true
	}
	return false
}

// OnStarted ends the time in which [Hook.Identify] may be called.
func (a *auditor) OnStarted() { a.serving.Store(true) }

// OnConnect takes the client's claims.
func (a *auditor) OnConnect(cl *mqtt.Client, pk packets.Packet) error {
	if err := a.learnClaims(cl, pk); err != nil {
		return errors.Join(err, a.refuse(cl, packets.ErrBadUsernameOrPassword))
	}
	return nil
}

// OnSessionEstablished judges an admitted client and its will, which the server never checks.
func (a *auditor) OnSessionEstablished(cl *mqtt.Client, pk packets.Packet) {
	c := a.client(cl)
	if c.Connect(); pk.Connect.WillFlag {
		c.Will(pk.Connect.WillTopic, pk.Connect.WillRetain)
	}
}

// OnPacketRead notes what the server leaves out of a publish's check, and runs commands.
func (a *auditor) OnPacketRead(cl *mqtt.Client, pk packets.Packet) (packets.Packet, error) {
	if pk.FixedHeader.Type != packets.Publish {
		return pk, nil
	}
	if pk.FixedHeader.Retain {
		a.retaining.set(cl, struct{}{})
	}
	if pk.TopicName == "" && pk.Properties.TopicAlias > 0 {
		a.aliased.set(cl, cl.State.TopicAliases.Inbound.Set(pk.Properties.TopicAlias, ""))
	}
	if pk.TopicName == commandTopic {
		a.command(cl, &pk)
	}
	return pk, nil
}

// OnPacketProcessed drops those notes.
func (a *auditor) OnPacketProcessed(cl *mqtt.Client, _ packets.Packet, _ error) {
	if a.retaining.has(cl) || a.aliased.has(cl) || a.subscribing.has(cl) {
		a.dropNotes(cl)
	}
}

func (a *auditor) dropNotes(cl *mqtt.Client) {
	a.retaining.remove(cl)
	a.aliased.remove(cl)
	a.subscribing.remove(cl)
}

// OnSubscribed comes before the retained messages, which are deliveries.
func (a *auditor) OnSubscribed(cl *mqtt.Client, _ packets.Packet, _ []byte) { a.subscribing.remove(cl) }

// OnACLCheck gives the answer of the other hooks, and allows if none has an ACL.
func (a *auditor) OnACLCheck(cl *mqtt.Client, topic string, write bool) bool {
	passes, outcome := true, gate.Passed
	for _, other := range a.hooks.GetAll() {
		if _, ours := other.(*auditor); !ours && other.Provides(mqtt.OnACLCheck) {
			if passes = other.OnACLCheck(cl, topic, write); passes {
				break
			}
		}
	}
	if cl.Net.Inline || isRestored(cl) { // The latter has lost its address and claims.
		return passes
	} else if !passes {
		outcome = gate.Refused
	}
	c := a.client(cl).WithOutcome(outcome)
	filters, subscribing := a.subscribing.get(cl)
	switch _, among := filters[topic]; {
	case write:
		if named, ok := a.aliased.get(cl); ok {
			topic = named
		}
		c.Publish(topic, a.retaining.has(cl))
	case subscribing && (among || strings.ContainsAny(topic, "+#")):
		c.Subscribe(standard(topic))
	default:
		c.Receive(topic)
	}
	return passes
}

// OnDisconnect forgets the connection.
func (a *auditor) OnDisconnect(cl *mqtt.Client, _ error, expire bool) {
	if a.dropNotes(cl); expire {
		a.OnClientExpired(cl)
	}
}

// OnClientExpired forgets the client.
func (a *auditor) OnClientExpired(cl *mqtt.Client) { a.clients.Forget(address(cl), cl.ID) }
