//go:build mosquitto

package main

// #include "plugin.h"
import "C"

import (
	"strings"
	"sync"
	"unsafe"

	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/broker/internal/plugin"
)

func view(s *C.char, n C.size_t) string { return unsafe.String((*byte)(unsafe.Pointer(s)), n) }

func gateOf(r *C.struct_request) *gate.Gate { return instances.Gate(plugin.Handle(r.instance)) }

func identityOf(r *C.struct_request) gate.Identity {
	return gate.Identity{User: view(r.user, r.user_len), ID: view(r.id, r.id_len), Address: view(r.address, r.address_len)}
}

func clientOf(r *C.struct_request) *gate.Client {
	return gateOf(r).Client(uintptr(r.connection), identityOf(r))
}

func strangerOf(r *C.struct_request) *gate.Client { return gateOf(r).Stranger(identityOf(r)) }

func messageOf(r *C.struct_request) plugin.Message {
	return plugin.Message{
		Topic:   view(r.topic, r.topic_len),
		TopicAt: uintptr(unsafe.Pointer(r.topic)), PayloadAt: uintptr(r.payload), Length: uint32(r.payload_len), Retain: bool(r.retain),
	}
}

func code(allowed bool) C.int {
	if allowed {
		return C.MOSQ_ERR_SUCCESS
	}
	return C.MOSQ_ERR_ACL_DENIED
}

//export topicaclCheck
func topicaclCheck(r *C.struct_request) C.int {
	topic := view(r.topic, r.topic_len)
	if r.elsewhere { // The topic is the path of a URL.
		return code(r.access == C.MOSQ_ACL_READ && strangerOf(r).Receive(topic))
	}
	pacer.Call()
	if r.address == nil && r.access == C.MOSQ_ACL_WRITE && r.retain {
		return code(checkSource(r, topic))
	}
	c := clientOf(r)
	if plugin.OthersControl(topic) {
		return checkControl(r, c, topic)
	}
	switch r.access {
	case C.MOSQ_ACL_WRITE:
		return code(checkPublish(r, c, topic))
	case C.MOSQ_ACL_READ:
		if flushing { // With "log_dest topic", to log this denial would cause the next.
			return code(c.CouldReceive(topic))
		}
		return code((r.qos < 2 || held.Release(messageOf(r))) && deliveries.Receive(c, topic))
	case C.MOSQ_ACL_SUBSCRIBE:
		return code(c.Subscribe(topic))
	}
	return code(false)
}

func checkPublish(r *C.struct_request, c *gate.Client, topic string) bool {
	if topic == plugin.Topics.Command {
		r.command = true
		return checkCommand(r, c)
	}
	if !c.Publish(topic, bool(r.retain)) {
		return false
	}
	if r.qos == 2 {
		held.Hold(messageOf(r), c)
	}
	if r.retain {
		retained.Note(messageOf(r), c.Identity())
	}
	return true
}

// Before it delivers a retained message, Mosquitto asks again about its sender, of whom
// it has kept only the names.
func checkSource(r *C.struct_request, topic string) bool {
	who := identityOf(r)
	who.Address = retained.Address(topic, who)
	c := gateOf(r).Client(uintptr(r.connection), who)
	return !strings.HasPrefix(topic, "$CONTROL/") && c.Publish(topic, true)
}

// Before 2.0.16 Mosquitto takes a will for the command topic, and publishes it as a plain
// message. A delayed one cannot be told from a command, so what it retains is cleared.
func checkCommand(r *C.struct_request, c *gate.Client) bool {
	if bool(r.leaving) || bool(r.retain) && !c.MayCommand() {
		return c.Will(plugin.Topics.Command, bool(r.retain))
	}
	if r.retain {
		publish("", plugin.Topics.Command, nil, true)
	}
	return c.Publish(plugin.Topics.Command, bool(r.retain))
}

var accesses = map[C.int]gate.Access{
	C.MOSQ_ACL_WRITE: gate.Write, C.MOSQ_ACL_READ: gate.Read, C.MOSQ_ACL_SUBSCRIBE: gate.Subscribe,
}

func checkControl(r *C.struct_request, c *gate.Client, topic string) C.int {
	access, known := accesses[r.access]
	if !known {
		return code(false)
	}
	if allowed, decided := c.Control(access, topic, bool(r.retain)); decided {
		return code(allowed)
	}
	return C.MOSQ_ERR_PLUGIN_DEFER
}

var warnOverridden = sync.OnceFunc(func() {
	log.Error("another ACL answers before topicacl, and may allow deliveries and wills that the policy denies; " +
		"remove it, or load topicacl first")
})

// topicaclOverridden checks a publish or a subscription that another ACL has allowed.
// That ACL will also answer for the deliveries, so a partial subscription is refused.
//
//export topicaclOverridden
func topicaclOverridden(r *C.struct_request) C.int {
	topic := view(r.topic, r.topic_len)
	if r.access == C.MOSQ_ACL_WRITE {
		warnOverridden()
		return topicaclCheck(r)
	}
	if plugin.OthersControl(topic) {
		return code(true)
	}
	warnOverridden()
	return code(clientOf(r).SubscribeWhole(topic))
}

//export topicaclWill
func topicaclWill(r *C.struct_request) C.bool {
	return C.bool(clientOf(r).Will(view(r.topic, r.topic_len), bool(r.retain)))
}

//export topicaclConnect
func topicaclConnect(r *C.struct_request) C.bool { return C.bool(strangerOf(r).Connect()) }

//export topicaclConnected
func topicaclConnected(r *C.struct_request, clean C.bool) C.bool {
	c := clientOf(r)
	if clean {
		sessions.End(c.Identity().ID)
	}
	sessions.Resume(c)
	return C.bool(c.CouldConnect() || c.Connect()) // An admission has been counted already.
}

//export topicaclSubscribed
func topicaclSubscribed(r *C.struct_request) { sessions.Add(clientOf(r), view(r.topic, r.topic_len)) }

//export topicaclUnsubscribed
func topicaclUnsubscribed(r *C.struct_request) {
	sessions.Remove(view(r.id, r.id_len), view(r.topic, r.topic_len))
}

//export topicaclForget
func topicaclForget(r *C.struct_request) {
	commands.Disconnected(uintptr(r.connection))
	gateOf(r).Forget(uintptr(r.connection), view(r.id, r.id_len))
}

// topicaclCommand starts a command. With wait, it also finishes it.
//
//export topicaclCommand
func topicaclCommand(r *C.struct_request, wait C.bool) {
	payload := unsafe.Slice((*byte)(r.payload), r.payload_len)
	commands.Run(clientOf(r), uintptr(r.connection), view(r.id, r.id_len), payload, bool(wait))
}

//export topicaclRefuseCommand
func topicaclRefuseCommand(r *C.struct_request) {
	if id := view(r.id, r.id_len); id != "" {
		publish(id, plugin.Topics.Reply, strangerOf(r).RefuseCommand(), false)
	}
}
