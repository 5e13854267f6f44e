package gate

import (
	"net/netip"
	"strings"
	"sync/atomic"

	"github.com/topicacl/topicacl/decide"
)

// An Identity is what a broker knows of a connection.
type Identity struct {
	User, ID string
	Address  string  // of the peer, with or without a port; anything else is unknown
	Claims   *Claims // or nil

	// Anywhere is for a session or a sender whose address was lost in a restart. It is then
	// denied only what it would be denied from every address.
	Anywhere bool
}

// Claims are what a broker's own code says of a client. They never change, so two are
// told apart by their addresses.
type Claims struct {
	Tags, Groups []string
	Attributes   map[string]string
}

// A Client answers for one [Identity]. It holds nothing else but a meter, so any two of
// the same identity are interchangeable.
//
// Every check starts by asking whether the client may connect. A broker may have
// skipped that question, or asked it under another name or an older policy.
//
// The checks keep no topic, so one may be a view of the broker's own memory.
type Client struct {
	gate    *Gate
	decider *decide.Client
	who     Identity
	used    atomic.Bool // since the last sweep
	filters meter

	admitted bool // see [Gate.Admitted]
}

func (g *Gate) newClient(who Identity) *Client {
	// One copy for all three texts keeps them together.
	texts, id, address := strings.Clone(who.User+who.ID+who.Address), len(who.User), len(who.User)+len(who.ID)
	who.User, who.ID, who.Address = texts[:id], texts[id:address], texts[address:]
	return g.Visitor(who)
}

func (g *Gate) deciderOf(who *Identity) *decide.Client {
	identity := decide.Identity{User: who.User, ClientID: who.ID, Address: parseAddress(who.Address)}
	if c := who.Claims; c != nil {
		identity.Tags, identity.Groups, identity.Attributes = c.Tags, c.Groups, c.Attributes
	}
	if who.Anywhere {
		return g.engine.ClientAnywhere(identity)
	}
	return g.engine.Client(identity)
}

// parseAddress avoids the errors that it can, since each allocates.
func parseAddress(text string) netip.Addr {
	if text == "" {
		return netip.Addr{}
	}
	if address, err := netip.ParseAddr(text); err == nil {
		return address
	}
	peer, _ := netip.ParseAddrPort(text)
	return peer.Addr()
}

// Identity returns who the client is, in strings that may be kept.
func (c *Client) Identity() Identity { return c.who }

// SameGate reports whether two clients are under one policy.
func (c *Client) SameGate(other *Client) bool { return c.gate == other.gate }

// Connect reports whether the policy admits the client.
func (c *Client) Connect() bool {
	d := c.connect()
	return c.record(opConnect, "", d.Allowed(), d)
}

func (c *Client) connect() decide.Decision {
	if c.tooLong() {
		return decide.Decision{}
	}
	return c.decider.Connect()
}

// CouldConnect is [Client.Connect], neither logged nor counted.
func (c *Client) CouldConnect() bool { return c.connect().Allowed() }

// Take reports whether the client may take up, or end, the session that a user has made
// under its id.
func (c *Client) Take(owner string) bool {
	return c.CouldTake(owner) || c.RefuseConnect("another-users-session")
}

// CouldTake is [Client.Take], neither logged nor counted.
func (c *Client) CouldTake(owner string) bool { return owner == c.who.User || c.gate.allowTakeover }

// Publish reports whether the client may send a message to a topic. Anyone who may
// connect may send to the command topic, since [Client.Command] does its own checks.
func (c *Client) Publish(topic string, retain bool) bool {
	if isTopic(topic, c.gate.topics.Command) && c.CouldConnect() {
		return true
	}
	d := c.publish(topic, retain)
	return c.record(opPublish, topic, d.Allowed(), d)
}

// Will reports whether the client may leave a will on a topic.
func (c *Client) Will(topic string, retain bool) bool {
	d := c.publish(topic, retain)
	return c.record(opWill, topic, d.Allowed(), d)
}

// CouldPublish is [Client.Will], neither logged nor counted.
func (c *Client) CouldPublish(topic string, retain bool) bool {
	return c.publish(topic, retain).Allowed()
}

func (c *Client) publish(topic string, retain bool) decide.Decision {
	switch d := c.connect(); {
	case !d.Allowed() && !c.admitted:
		return d
	case c.gate.reserved(topic):
		return decide.Decision{}
	case retain:
		return c.decider.PublishRetained(topic)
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
	if d := c.connect(); !d.Allowed() {
		return d
	}
	if c.gate.reserved(topic) {
		return decide.Decision{}
	}
	return c.decider.Receive(topic)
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
	if !allowed && c.gate.denials[op].Admit() {
		reason := d.Reason().String()
		if c.tooLong() {
			reason = tooCostly
		}
		c.logDenial(op, topic, reason, d.Rule())
	}
	return allowed
}
