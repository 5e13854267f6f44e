package gate

import (
	"net/netip"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/loglimit"
	"github.com/topicacl/topicacl/internal/record"
)

// An Identity is what a broker knows of a connection. Identities can be compared with ==.
type Identity struct {
	User, ClientID string  // The user of an anonymous client is "".
	Address        string  // of the peer, with or without a port; anything else is unknown
	Claims         *Claims // or nil

	// An unknown address counts against a client, except in these two cases.

	// Admitted is for a client that passed [Client.Connect] with its address, which the broker does not
	// give again. Connect rules then deny it only if they would from every address.
	Admitted bool
	// Anywhere does that for all rules. It is for a stored session or sender whose address was lost in a
	// restart: use it to keep what will be judged again, and never to admit anyone.
	Anywhere bool
}

// A Client answers for one [Identity], always by the present policy and users. It needs no closing.
//
// Every check starts by asking whether the client may connect, so a banned client can do nothing more,
// even before it is cut off. Denials are logged. No check keeps its topic.
//
// A client is denied everything if its two names have over 256 bytes, and that times the size of the
// policy's regular expressions passes two million.
type Client struct {
	gate      *Gate
	rules     *decide.Client
	admission *decide.Client // for Connect rules; usually the same
	quiet     bool
	suspect   bool // It may be one that cannot be judged.
	outcome   Outcome
	logged    loglimit.Source
	shared    *shared
}

// shared is what a client has in common with its quiet copies.
type shared struct {
	who     Identity
	filters meter
	source  record.Source // if there is a record
}

// Client returns a client for who. It copies the strings, so they may be views of a buffer.
func (g *Gate) Client(who Identity) *Client {
	// One copy for all three texts keeps them together.
	texts, id, address := strings.Join([]string{who.User, who.ClientID, who.Address}, ""), len(who.User), len(who.User)+len(who.ClientID)
	who.User, who.ClientID, who.Address = texts[:id], texts[id:address], texts[address:]

	identity := decide.Identity{User: who.User, ClientID: who.ClientID, Address: parseAddress(who.Address)}
	if c := who.Claims; c != nil {
		identity.Tags, identity.Groups, identity.Attributes = c.Tags, c.Groups, c.Attributes
	}
	c := &Client{gate: g, shared: &shared{who: who}}
	c.suspect = address > usualNames || c.uncertified() != ""
	if c.logged = logSource(identity); g.recorder != nil {
		c.shared.source = sourceOf(&who)
	}
	if who.Anywhere {
		c.rules = g.engine.ClientAnywhere(identity)
	} else {
		c.rules = g.engine.Client(identity)
	}
	if c.admission = c.rules; who.Admitted {
		c.admission = g.engine.ClientAnywhere(identity)
	}
	return c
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
func (c *Client) Identity() Identity { return c.shared.who }

// Gate returns the gate that made the client.
func (c *Client) Gate() *Gate { return c.gate }

// Quiet returns the same client, but its answers are not logged, counted or recorded. It is for asking
// what would happen.
func (c *Client) Quiet() *Client {
	quiet := *c
	quiet.quiet, quiet.outcome = true, 0
	return &quiet
}

// Rules returns the engine's own client, for other scopes and to learn which rule decides. That does
// none of the gate's work. It is nil while the client's names are too long to be judged, or if
// [Options.CertFields] refuses the client.
func (c *Client) Rules() *decide.Client {
	if c.barred() {
		return nil
	}
	return c.rules
}

// Connect reports whether the policy admits the client. Ask before it can displace a session. It is
// no authentication: a policy without Connect rules admits everyone.
func (c *Client) Connect() bool { return c.record(OpConnect, "", c.connect()) }

func (c *Client) connect() decide.Decision {
	if c.barred() {
		return decide.Decision{}
	}
	return c.admission.Connect()
}

// Owner returns whose the client's session is: the user name, and any [Claims.Holder].
func (c *Client) Owner() string {
	who := &c.shared.who
	if who.Claims == nil || who.Claims.Holder == "" {
		return who.User
	}
	return who.User + "\x00" + who.Claims.Holder // MQTT allows no null character in a name.
}

// Take reports whether the client may resume or end the session that exists under its id, given the
// [Client.Owner] of the client that made it. Only the same owner may, unless [Options.AllowTakeover] is set.
// A session made without a [Claims.Holder] belongs to its user.
func (c *Client) Take(owner string) bool {
	return owner == c.shared.who.User || owner == c.Owner() || c.gate.options.AllowTakeover || c.Deny(OpConnect, "", "another-users-session")
}

// Publish reports whether the client may send a message to a topic, given after any alias is resolved.
// Anyone who may connect may send to the command topic, since [Client.Command] does its own checks.
func (c *Client) Publish(topic string, retain bool) bool {
	var d decide.Decision
	if retain || !c.usual(topic) {
		if isTopic(topic, c.gate.options.CommandTopic) && c.connect().Allowed() {
			return true
		}
		d = c.publish(topic, retain)
	} else if d = c.admission.Connect(); d.Allowed() {
		d = c.rules.Publish(topic)
	}
	return d.Allowed() && c.gate.plain || c.conclude(OpPublish, topic, retain, d)
}

// usual reports whether a check is the engine's alone. Those run without further calls.
func (c *Client) usual(topic string) bool { return !c.suspect && topic != "" && topic[0] != '$' }

// Will reports whether the client may leave a will on a topic. Ask when the will falls due.
func (c *Client) Will(topic string, retain bool) bool {
	return c.conclude(OpWill, topic, retain, c.publish(topic, retain))
}

func (c *Client) publish(topic string, retain bool) decide.Decision {
	switch d := c.connect(); {
	case !d.Allowed():
		return d
	case c.gate.reserved(topic):
		return decide.Decision{}
	case retain:
		return c.rules.PublishRetained(topic)
	}
	return c.rules.Publish(topic)
}

// Receive reports whether a message on a topic may be delivered to the client. Ask about each
// delivery, retained and queued ones too.
func (c *Client) Receive(topic string) bool {
	var d decide.Decision
	if !c.usual(topic) {
		d = c.receive(topic)
	} else if d = c.admission.Connect(); d.Allowed() {
		d = c.rules.Receive(topic)
	}
	return d.Allowed() && c.gate.plain || c.record(OpReceive, topic, d)
}

func (c *Client) receive(topic string) decide.Decision {
	if d := c.connect(); !d.Allowed() {
		return d
	}
	if c.gate.reserved(topic) {
		return decide.Decision{}
	}
	return c.rules.Receive(topic)
}

// reserved reports whether no rule can open a topic. Commands and replies never pass
// through subscriptions, so none can be overheard or forged. Nor is there a topic
// under "$share" in any letter case, where it could pass for a shared filter.
func (g *Gate) reserved(topic string) bool {
	if !strings.HasPrefix(topic, "$") {
		return false
	}
	root, _, _ := strings.Cut(topic, "/")
	return topic == g.options.CommandTopic || topic == g.options.ReplyTopic || strings.EqualFold(root, "$share")
}

// isTopic reports whether text is the command or reply topic, which may be unset.
func isTopic(text, topic string) bool { return text == topic && topic != "" }
