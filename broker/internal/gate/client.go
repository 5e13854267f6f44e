package gate

import (
	"strings"
	"sync/atomic"

	"github.com/topicacl/topicacl/decide"
)

// A Client answers for one pair of user name and client id. It holds nothing else,
// so any two of the same names are interchangeable.
//
// Every check starts by asking whether the client may connect. A broker may have
// skipped that question, or asked it under another name or an older policy.
//
// The checks keep no topic, so one may be a view of the broker's own memory.
type Client struct {
	gate     *Gate
	decider  *decide.Client
	user, id string
	used     atomic.Bool // since the last sweep
}

func (g *Gate) newClient(user, id string) *Client {
	// One copy for both names keeps them on one cache line.
	names := strings.Clone(user + id)
	user, id = names[:len(user)], names[len(user):]
	return &Client{gate: g, decider: g.engine.Client(decide.Identity{User: user, ClientID: id}), user: user, id: id}
}

// Connect reports whether the policy admits the client.
func (c *Client) Connect() bool {
	d := c.decider.Connect()
	return c.record(opConnect, "", d.Allowed(), d)
}

// StillConnect is [Client.Connect] for one that may have been asked about already. Only
// a denial is counted.
func (c *Client) StillConnect() bool { return c.decider.Connect().Allowed() || c.Connect() }

// Publish reports whether the client may send a message to a topic. Anyone who may
// connect may send to the command topic, since [Client.Command] does its own checks.
func (c *Client) Publish(topic string) bool {
	d := c.decider.Connect()
	if d.Allowed() {
		if topic == c.gate.topics.Command {
			return true
		}
		d = c.publish(topic)
	}
	return c.record(opPublish, topic, d.Allowed(), d)
}

// StillPublish is [Client.Publish] for a message that was allowed when it came in, and
// has waited since. Only a denial is counted.
func (c *Client) StillPublish(topic string) bool {
	return c.decider.Connect().Allowed() && c.publish(topic).Allowed() || c.Publish(topic)
}

// Will reports whether the client may leave a will on a topic.
func (c *Client) Will(topic string) bool {
	d := c.decider.Connect()
	if d.Allowed() {
		d = c.publish(topic)
	}
	return c.record(opWill, topic, d.Allowed(), d)
}

func (c *Client) publish(topic string) decide.Decision {
	if c.gate.reserved(topic) {
		return decide.Decision{}
	}
	return c.decider.Publish(topic)
}

// Receive reports whether a message on a topic may be delivered to the client.
func (c *Client) Receive(topic string) bool {
	d := c.receive(topic)
	return c.record(opReceive, topic, d.Allowed(), d)
}

// CouldReceive is [Client.Receive], neither logged nor counted.
func (c *Client) CouldReceive(topic string) bool { return c.receive(topic).Allowed() }

func (c *Client) receive(topic string) decide.Decision {
	if d := c.decider.Connect(); !d.Allowed() {
		return d
	}
	if c.gate.reserved(topic) {
		return decide.Decision{}
	}
	return c.decider.Receive(topic)
}

// Subscribe reports whether the client may subscribe to a filter.
func (c *Client) Subscribe(filter string) bool { return c.admitFilter(filter, !c.gate.refusePartial) }

// SubscribeWhole is [Client.Subscribe] for a filter whose deliveries will not be checked.
func (c *Client) SubscribeWhole(filter string) bool { return c.admitFilter(filter, false) }

func (c *Client) admitFilter(filter string, acceptPartial bool) bool {
	d := c.decider.Connect()
	if d.Allowed() {
		d = c.subscribe(filter)
	}
	// Only a filter with wildcards is sure to have its deliveries checked: mochi
	// asks about a plain filter and a delivery in the same words.
	partial := d.Coverage() == decide.CoveragePartial && acceptPartial && strings.ContainsAny(filter, "+#")
	return c.record(opSubscribe, filter, d.Allowed() || partial, d)
}

func (c *Client) subscribe(filter string) decide.Decision {
	// Replies need no subscription, but many client libraries drop a message
	// that matches none.
	if filter == c.gate.topics.Reply {
		for _, scope := range []decide.Scope{decide.RuleManagementCreation, decide.RuleManagementRemove} {
			if d := c.decider.Can(scope); d.Allowed() {
				return d
			}
		}
	}
	return c.decider.Subscribe(filter)
}

// reserved reports whether no rule can open a topic. Commands and replies never pass
// through subscriptions, so none can be overheard or forged. Nor is there a topic
// under "$share" in any letter case, where it could pass for a shared filter.
func (g *Gate) reserved(topic string) bool {
	if !strings.HasPrefix(topic, "$") {
		return false
	}
	root, _, _ := strings.Cut(topic, "/")
	return topic == g.topics.Command || topic == g.topics.Reply || strings.EqualFold(root, "$share")
}

// record counts an answer, logs it if it is a denial, and returns it.
func (c *Client) record(op operation, topic string, allowed bool, d decide.Decision) bool {
	if c.gate.counters != nil {
		c.gate.counters.add(op, allowed, d)
	}
	if !allowed && c.gate.denials[op].admit() {
		c.logDenial(op, topic, d)
	}
	return allowed
}
