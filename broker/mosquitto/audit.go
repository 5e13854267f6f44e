//go:build mosquitto

package main

// #include "plugin.h"
import "C"

import (
	"github.com/topicacl/topicacl/broker/internal/plugin"
	"github.com/topicacl/topicacl/gate"
)

var audit plugin.Audit // Only Mosquitto's own thread uses it.

const errPluginIgnore = 32 // is not in the headers of 2.0

var answers = [...]C.int{
	plugin.Allow: C.MOSQ_ERR_SUCCESS, plugin.Defer: C.MOSQ_ERR_PLUGIN_DEFER, plugin.Ignore: errPluginIgnore, plugin.Absent: C.MOSQ_ERR_PLUGIN_DEFER,
}

// topicaclStance returns false for an instance that enforces. The line counts the Opens of that instance.
//
//export topicaclStance
func topicaclStance(instance C.uintptr_t, out *C.struct_stance) C.bool {
	stances := instances.Setup(plugin.Handle(instance)).Stances
	if len(stances) == 0 {
		return false
	}
	if out.line == 0 {
		out.line = C.int(instances.Opens(plugin.Handle(instance)))
	}
	s := stances[min(int(out.line), len(stances))-1]
	out.answer, out.absent, out.alone, out.named = answers[s.Answer], s.Answer == plugin.Absent, C.bool(s.Alone), C.bool(s.Named)
	return true
}

// audited returns the client of a request, and keeps no session for it.
func audited(r *C.struct_request) *gate.Client {
	known, who := clientsOf(r), identityOf(r)
	who.Anywhere = bool(r.restored)
	if c := known.Recent(uintptr(r.connection), who); c != nil {
		return c
	} else if r.leaving {
		return gateOf(r).Client(who)
	}
	c := known.Client(uintptr(r.connection), who)
	if r.access != C.MOSQ_ACL_READ && !r.restored { // A session that is offline is sent messages too.
		audit.Greet(c, uintptr(r.connection))
	}
	return c
}

// topicaclAudit returns the stance's answer, except on the plugin's own topics.
//
//export topicaclAudit
func topicaclAudit(r *C.struct_request, s *C.struct_stance, v21 C.bool) C.int {
	topic, retain, outcome := view(r.topic, r.topic_len), bool(r.retain), gate.Unknown
	if s.alone {
		outcome = gate.Passed
	}
	if r.elsewhere {
		strangerOf(r).WithOutcome(outcome).Receive(topic)
		return s.answer
	}
	pacer.Call()
	// With check_retain_source, Mosquitto asks again about the sender of a retained message.
	if r.access == C.MOSQ_ACL_UNSUBSCRIBE || r.address == nil && r.access == C.MOSQ_ACL_WRITE {
		return s.answer
	}
	c, op := audited(r), gate.OpReceive
	if r.access != C.MOSQ_ACL_READ {
		op = gate.OpSubscribe
		if r.access == C.MOSQ_ACL_WRITE {
			op = gate.OpPublish
		}
	}
	switch {
	case topic == plugin.CommandTopic || topic == plugin.ReplyTopic:
		return code(checkOwn(r, c, op, topic, bool(s.named)))
	case op == gate.OpReceive && flushing: // With "log_dest topic", to log this denial would cause the next.
		c.Quiet().WithOutcome(outcome).Receive(topic)
	case plugin.OthersControl(topic) || bool(r.leaving) && op == gate.OpPublish: // No event follows these.
		plugin.Ask(c.WithOutcome(outcome), op, topic, retain)
	case op == gate.OpReceive:
		audit.Delivered(topic)
		deliveries.Receive(c.WithOutcome(outcome), topic)
	case bool(s.alone) || op == gate.OpSubscribe && !bool(v21):
		audit.Settle()
		plugin.Ask(c.WithOutcome(outcome), op, topic, retain)
	default:
		audit.Await(c, op, topic, retain)
	}
	return s.answer
}

func checkOwn(r *C.struct_request, c *gate.Client, op gate.Op, topic string, named bool) bool {
	switch {
	case op == gate.OpReceive:
		return c.Receive(topic)
	case op == gate.OpSubscribe:
		return c.Subscribe(topic)
	case r.user != nil && !named:
		return c.Deny(gate.OpCommand, topic, "no-password_file-or-plugin-vouches-for-user-names")
	}
	return checkPublish(r, c, topic)
}

//export topicaclPassed
func topicaclPassed(r *C.struct_request) {
	audit.Passed(audited(r), accesses[r.access], view(r.topic, r.topic_len), bool(r.retain))
}

// topicaclGreet is for a client that has been admitted, and for its leaving.
//
//export topicaclGreet
func topicaclGreet(r *C.struct_request, leaves C.bool) {
	if r.id != nil && r.address != nil {
		audit.Greet(strangerOf(r), uintptr(r.connection))
	}
	if leaves {
		audit.Forget(uintptr(r.connection))
	}
}

//export topicaclSettle
func topicaclSettle() { audit.Settle() }
