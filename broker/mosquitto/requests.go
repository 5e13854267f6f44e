//go:build mosquitto

package main

// #include "plugin.h"
import "C"

import (
	"strings"
	"unsafe"

	"github.com/topicacl/topicacl/broker/internal/clients"
	"github.com/topicacl/topicacl/broker/internal/plugin"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

func view(s *C.char, n C.size_t) string { return unsafe.String((*byte)(unsafe.Pointer(s)), n) }

func gateOf(r *C.struct_request) *gate.Gate { return instances.Gate(plugin.Handle(r.instance)) }

func clientsOf(r *C.struct_request) *clients.Cache {
	return instances.Clients(plugin.Handle(r.instance))
}

func identityOf(r *C.struct_request) gate.Identity {
	who := gate.Identity{User: view(r.user, r.user_len), ClientID: view(r.id, r.id_len), Address: view(r.address, r.address_len)}
	if certificatesOf(r) != nil {
		who.Claims = claimsOf(r, who)
	}
	return who
}

func clientOf(r *C.struct_request) *gate.Client {
	known, who, delivery := clientsOf(r), identityOf(r), r.access == C.MOSQ_ACL_READ
	// What is queued for a restored session is judged again when its client returns.
	who.Anywhere = bool(r.restored) && delivery
	// A client may return at the address of its last connection, and must then be seen again. So
	// that of a will is not kept, and a subscriber is seen though its session has expired unannounced.
	if c := known.Recent(uintptr(r.connection), who); c != nil && r.access != C.MOSQ_ACL_SUBSCRIBE {
		return c
	} else if r.leaving {
		return gateOf(r).Client(who)
	}
	c := known.Client(uintptr(r.connection), who)
	if r.access != 0 && !r.restored {
		sessions.Seen(c, uintptr(r.connection), bool(C.topicacl_clean_session(r.connection)), delivery)
	}
	return c
}

func strangerOf(r *C.struct_request) *gate.Client { return gateOf(r).Client(identityOf(r)) }

func payloadOf(r *C.struct_request) []byte { return unsafe.Slice((*byte)(r.payload), r.payload_len) }

func messageOf(r *C.struct_request) plugin.Message {
	return plugin.Message{Topic: view(r.topic, r.topic_len), Payload: payloadOf(r), QoS: uint8(r.qos), Retain: bool(r.retain)}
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
	if r.elsewhere {
		return code(r.access == C.MOSQ_ACL_READ && checkURL(strangerOf(r), topic))
	}
	pacer.Call()
	switch {
	case r.address == nil && r.access == C.MOSQ_ACL_WRITE && bool(r.retain):
		return code(checkSource(r, topic))
	case r.access == C.MOSQ_ACL_UNSUBSCRIBE:
		sessions.Unsubscribed(view(r.id, r.id_len), topic)
		return code(true)
	case r.access == C.MOSQ_ACL_SUBSCRIBE && kicking:
		return code(true) // 2.1 would take all its subscriptions from a client that is only suspended.
	}
	c := clientOf(r)
	if r.access == C.MOSQ_ACL_READ && withheld(r, topic) {
		return code(false)
	}
	var answer C.int
	switch {
	case r.access == C.MOSQ_ACL_READ && cannotJudge(r, c):
		answer = code(true)
	case plugin.OthersControl(topic):
		answer = checkControl(r, c, topic)
	case r.access == C.MOSQ_ACL_WRITE:
		answer = code(checkPublish(r, c, topic))
	case r.access == C.MOSQ_ACL_READ && flushing: // With "log_dest topic", to log this denial would cause the next.
		answer = code(c.Quiet().Receive(topic))
	case r.access == C.MOSQ_ACL_READ:
		answer = code(deliveries.Receive(c, topic))
	default:
		answer = code(r.access == C.MOSQ_ACL_SUBSCRIBE && c.Subscribe(topic))
	}
	if r.access == C.MOSQ_ACL_SUBSCRIBE && answer != code(false) {
		sessions.Subscribed(c.Identity().ClientID, topic)
	}
	return answer
}

// checkURL answers for an http_api listener.
func checkURL(c *gate.Client, path string) bool {
	const tree = "$SYS/broker/#" // is sent whole, with no check of each topic
	if allowed := c.Receive(path); !allowed || path != "/api/v1/systree" {
		return allowed
	}
	rules := c.Rules()
	return c.Subscribe(tree) && (rules != nil && rules.Subscribe(tree).Allowed() || c.Deny(gate.OpSubscribe, tree, decide.ReasonPartial.String()))
}

// withheld reports whether a delivery is stopped by something other than its receiver's rights.
func withheld(r *C.struct_request, topic string) bool {
	return r.qos == 2 && !held.Release(messageOf(r)) ||
		bool(r.retain) && !instances.Setup(plugin.Handle(r.instance)).KeepRetained && retained.Withholds(messageOf(r)) ||
		sessions.Mutes(view(r.id, r.id_len), topic)
}

func checkPublish(r *C.struct_request, c *gate.Client, topic string) bool {
	if topic == plugin.CommandTopic {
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
		retained.Note(messageOf(r), clientsOf(r), c.Identity())
	}
	return true
}

// With check_retain_source, Mosquitto asks again about the sender of a retained message, of whom
// it has kept only the names.
func checkSource(r *C.struct_request, topic string) bool {
	c := clientsOf(r).Client(uintptr(r.connection), retained.Sender(topic, identityOf(r)))
	return !strings.HasPrefix(topic, "$CONTROL/") && c.Publish(topic, true)
}

// Before 2.0.16 Mosquitto takes a will for the command topic, and publishes it as a plain
// message. A delayed one cannot be told from a command, so what it retains is cleared.
func checkCommand(r *C.struct_request, c *gate.Client) bool {
	if bool(r.leaving) || bool(r.retain) && !c.MayCommand() {
		return c.Will(plugin.CommandTopic, bool(r.retain))
	}
	if r.retain {
		publish("", plugin.CommandTopic, nil, true)
	}
	return c.Publish(plugin.CommandTopic, bool(r.retain))
}

var accesses = map[C.int]gate.Op{
	C.MOSQ_ACL_WRITE: gate.OpPublish, C.MOSQ_ACL_READ: gate.OpReceive, C.MOSQ_ACL_SUBSCRIBE: gate.OpSubscribe,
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

//export topicaclWill
func topicaclWill(r *C.struct_request) C.bool {
	return C.bool(strangerOf(r).Will(view(r.topic, r.topic_len), bool(r.retain)))
}

// topicaclAdmit is asked before authentication, and about each session on SIGHUP.
//
//export topicaclAdmit
func topicaclAdmit(r *C.struct_request, arrives *C.bool) C.bool {
	who := identityOf(r)
	// A review sees to those. After a refusal 2.0 would end an offline session's connection
	// again, and corrupt its list of expiries.
	if bool(r.restored) || !bool(r.elsewhere) && sessions.Has(who, uintptr(r.connection)) {
		return true
	}
	if r.certificate == 0 { // What is remembered is an earlier connection's.
		who.Claims = nil
	}
	c := gateOf(r).Client(who).WithOutcome(gate.Pending)
	if r.user != nil && instances.Setup(plugin.Handle(r.instance)).NoPasswords {
		return C.bool(c.Deny(gate.OpConnect, "", "no-password_file-or-plugin-vouches-for-user-names"))
	}
	if !bool(r.elsewhere) && c.Quiet().Connect() {
		if *arrives = C.bool(sessions.Admits(c, uintptr(r.connection))); !*arrives {
			return false
		}
	}
	return C.bool(c.Connect())
}

//export topicaclConnected
func topicaclConnected(r *C.struct_request) {
	clientOf(r).Quiet().WithOutcome(gate.Passed).Connect() // for the record
	sessions.Connected(clientOf(r), uintptr(r.connection), bool(C.topicacl_clean_session(r.connection)))
}

//export topicaclDisconnected
func topicaclDisconnected(r *C.struct_request) {
	if cs := certificatesOf(r); cs != nil {
		identityOf(r) // This is the last chance to read its certificate.
		cs.Disconnected(uintptr(r.connection), r.certificate != 0)
	}
	commands.Disconnected(uintptr(r.connection))
	sessions.Disconnected(view(r.id, r.id_len), uintptr(r.connection))
	clientsOf(r).Forget(uintptr(r.connection), view(r.id, r.id_len))
}

//export topicaclCommand
func topicaclCommand(r *C.struct_request, v21, ticking C.bool) {
	wait := plugin.UntilDone
	if v21 {
		wait = plugin.NotAtAll
	} else if ticking {
		wait = plugin.Briefly
	}
	commands.Run(clientOf(r), uintptr(r.connection), view(r.id, r.id_len), payloadOf(r), wait)
}

//export topicaclRefuseCommand
func topicaclRefuseCommand(r *C.struct_request) {
	if id := view(r.id, r.id_len); id != "" {
		strangerOf(r).Deny(gate.OpCommand, plugin.CommandTopic, decide.ReasonDefault.String())
		publish(id, plugin.ReplyTopic, []byte(`{"ok":false,"error":"not authorized: topicacl does not guard this connection"}`), false)
	}
}
