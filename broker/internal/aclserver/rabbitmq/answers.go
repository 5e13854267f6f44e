package rabbitmq

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/topicacl/topicacl/broker/internal/aclserver/route"
	"github.com/topicacl/topicacl/gate"
)

// unverified is a tag that means nothing to RabbitMQ, and shuts a user out here.
//
// RabbitMQ asks the user path the same whether it has checked the password or wants it checked,
// and goes no further without an allow. But it keeps the tags of that answer only in the second
// case, and then sends them with each question. So this tag tells that nobody has checked.
const unverified = "topicacl-unverified"

// guest is the user that RabbitMQ takes a client without credentials for, unless told otherwise.
const guest = "guest"

const notMQTT = "not an MQTT client"

// user leaves the verdict to the vhost path, which has the address. Nor does it deny for the
// policy's sake, since RabbitMQ would then try its next backend.
func user(g *gate.Gate, _ http.Header, body string) (route.Reply, error) {
	var r request
	if err := r.parse(body); err != nil {
		return deny, err
	}
	// Of a login by certificate, RabbitMQ 3.10 sends only the name, whatever the protocol.
	if r.id == "" && r.hasPassword {
		g.Client(r.identity()).Deny(gate.OpConnect, "", notMQTT)
		return deny, nil
	}
	return route.Text("allow " + unverified), nil
}

func (r *request) identity() gate.Identity {
	return gate.Identity{User: r.user, ClientID: r.id, Address: r.address}
}

// objection returns why the client may do nothing, whatever the rules say, or "".
func (b *Backend) objection(g *gate.Gate, r *request) string {
	switch {
	case strings.Contains(r.tags, unverified):
		return "nothing has checked the password: make http only the authz of auth_backends"
	case r.id == "": // RabbitMQ makes one up for an MQTT client that has none.
		return notMQTT
	case r.vhost != b.config.Vhost:
		return fmt.Sprintf("the vhost %.100q is not that of --rabbitmq-vhost", r.vhost)
	case len(b.limits.faults) > 0:
		return fmt.Sprintf("RabbitMQ cannot enforce the policy; see %s", b.limits.faults[0].Position)
	}
	if err := g.CheckClaims(nil); err != nil { // RabbitMQ gives no tag, group or attribute.
		return err.Error()
	}
	return b.limits.names.objection(r.user, r.id)
}

// passes reports whether check holds for each client that the request may be from.
func (r *request) passes(check func(gate.Identity) bool) bool {
	who := r.identity()
	if allowed := check(who); !allowed || who.User != guest {
		return allowed
	}
	who.User = ""
	return check(who)
}

func (b *Backend) vhost(g *gate.Gate, r *request) (bool, error) {
	if reason := b.objection(g, r); reason != "" {
		return g.Client(r.identity()).Deny(gate.OpConnect, "", reason), nil
	}
	return r.passes(func(who gate.Identity) bool { return g.Client(who).Connect() }), nil
}

// resource opens what a session needs. None of that carries a message until the topic path agrees.
func (b *Backend) resource(g *gate.Gate, r *request) (bool, error) {
	if reason := b.objection(g, r); reason != "" {
		return g.Client(r.identity()).Deny(gate.OpConnect, "", reason), nil
	}
	if !b.sessionNeeds(r) {
		return false, fmt.Errorf("the session %.100q needs no %.20q on the %.20q named %.200q; if that is mqtt.exchange, give --rabbitmq-exchange",
			r.id, r.permission, r.resource, r.name)
	}
	return true, nil
}

// sessionNeeds compares whole names: RabbitMQ drops line breaks from a queue's name, so one
// that merely came from this client id may be another session's.
func (b *Backend) sessionNeeds(r *request) bool {
	configure, read, write := r.permission == "configure", r.permission == "read", r.permission == "write"
	switch r.resource {
	case "exchange":
		// A delayed will goes to its queue by the default exchange. A client cannot name an exchange.
		return r.name == b.config.Exchange && (read || write) || r.name == "amq.default" && write
	case "queue":
		subscriptions := "mqtt-subscription-" + r.id
		if r.name == subscriptions+"qos0" || r.name == subscriptions+"qos1" {
			return configure || read || write
		}
		return r.name == "mqtt-will-"+r.id && (configure || read)
	}
	return false
}

func (b *Backend) topic(g *gate.Gate, r *request) (bool, error) {
	op, judge := gate.OpPublish, b.limits.publish
	switch {
	case r.resource != "topic" || r.name != b.config.Exchange:
		return false, fmt.Errorf("the %.20q named %.200q is not the exchange of --rabbitmq-exchange", r.resource, r.name)
	case r.permission == "read":
		op, judge = gate.OpSubscribe, b.limits.subscribe
	case r.permission != "write":
		return false, fmt.Errorf("the permission %.20q is neither read nor write", r.permission)
	}
	topic, reason := topicOf(r.key)
	if objection := b.objection(g, r); objection != "" {
		reason = objection
	}
	if reason != "" {
		return g.Client(r.identity()).Deny(op, topic, reason), nil
	}
	return r.passes(func(who gate.Identity) bool {
		who.Admitted = true // by the vhost path, which alone has the address
		return judge(g.Client(who), topic)
	}), nil
}

// publish need not know the retain flag, as no policy that refuses by it gets here.
func (l *limits) publish(c *gate.Client, topic string) bool {
	if root := dollarRoot(topic); root != "" && !l.roots[root] && c.Quiet().Will(topic, false) {
		return c.Deny(gate.OpPublish, topic, "RabbitMQ's wildcards match $ topics, so one needs a rule whose pattern names its first level")
	}
	if objection := l.wide.publishObjection(c, topic); objection != "" && c.Quiet().Will(topic, false) {
		return c.Deny(gate.OpPublish, topic, objection)
	}
	return c.Publish(topic, false)
}

func (l *limits) subscribe(c *gate.Client, filter string) bool {
	if strings.EqualFold(dollarRoot(filter), "$share") {
		return c.Deny(gate.OpSubscribe, filter, "RabbitMQ has no shared subscriptions")
	}
	objection := l.wide.subscribeObjection(c, filter)
	if reach := l.deniedReach(c, filter); reach != "" {
		objection = fmt.Sprintf("on RabbitMQ it also matches %.200s, which is not allowed", reach)
	}
	if objection != "" {
		if c.Quiet().Subscribe(filter) {
			return c.Deny(gate.OpSubscribe, filter, objection)
		}
		c.Subscribe(filter) // for the plainer reason that it logs
		return false
	}
	return c.Subscribe(filter)
}

// deniedReach returns a filter of "$" topics that RabbitMQ matches with this one and that the
// client may not have, or "" if there is none.
func (l *limits) deniedReach(c *gate.Client, filter string) string {
	rest, wild := strings.CutPrefix(filter, "+")
	if filter == "#" {
		rest, wild = "/#", true
	}
	if wild {
		for root := range l.roots {
			if !c.Quiet().Subscribe(root+rest) || l.wide.subscribeObjection(c, root+rest) != "" {
				return root + rest
			}
		}
	}
	return ""
}
