//go:build mosquitto

package main

// #include "plugin.h"
import "C"

import (
	"sync"
	"unsafe"

	"github.com/topicacl/topicacl/broker/internal/gate"
	"github.com/topicacl/topicacl/broker/internal/plugin"
)

func view(s *C.char, n C.size_t) string { return unsafe.String((*byte)(unsafe.Pointer(s)), n) }

func gateOf(r *C.struct_request) *gate.Gate { return instances.Gate(plugin.Handle(r.instance)) }

func clientOf(r *C.struct_request) *gate.Client {
	return gateOf(r).Client(uintptr(r.connection), view(r.user, r.user_len), view(r.id, r.id_len))
}

func strangerOf(r *C.struct_request) *gate.Client {
	return gateOf(r).Stranger(view(r.user, r.user_len), view(r.id, r.id_len))
}

func messageOf(r *C.struct_request) plugin.Message {
	return plugin.Message{
		Topic:   view(r.topic, r.topic_len),
		TopicAt: uintptr(unsafe.Pointer(r.topic)), PayloadAt: uintptr(r.payload), Length: uint32(r.payload_len),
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
		return code((r.qos < 2 || held.Release(messageOf(r))) && c.Receive(topic))
	case C.MOSQ_ACL_SUBSCRIBE:
		return code(c.Subscribe(topic))
	}
	return code(false)
}

func checkPublish(r *C.struct_request, c *gate.Client, topic string) bool {
	if topic == plugin.Topics.Command {
		return checkCommand(r, c)
	}
	allowed := c.Publish(topic)
	if allowed && r.qos == 2 {
		held.Hold(messageOf(r), c)
	}
	return allowed
}

// Before 2.0.16 Mosquitto takes a will for the command topic, and publishes it as a plain
// message. A delayed one cannot be told from a command, so what it retains is cleared.
func checkCommand(r *C.struct_request, c *gate.Client) bool {
	if bool(r.leaving) || bool(r.retain) && !c.MayCommand() {
		return c.Will(plugin.Topics.Command)
	}
	if r.retain {
		publish("", plugin.Topics.Command, nil, true)
	}
	return c.Publish(plugin.Topics.Command)
}

var accesses = map[C.int]gate.Access{
	C.MOSQ_ACL_WRITE: gate.Write, C.MOSQ_ACL_READ: gate.Read, C.MOSQ_ACL_SUBSCRIBE: gate.Subscribe,
}

func checkControl(r *C.struct_request, c *gate.Client, topic string) C.int {
	access, known := accesses[r.access]
	if !known {
		return code(false)
	}
	if allowed, decided := c.Control(access, topic); decided {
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
	return C.bool(clientOf(r).Will(view(r.topic, r.topic_len)))
}

//export topicaclConnect
func topicaclConnect(r *C.struct_request) C.bool { return C.bool(strangerOf(r).Connect()) }

//export topicaclConnected
func topicaclConnected(r *C.struct_request) C.bool { return C.bool(clientOf(r).StillConnect()) }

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
