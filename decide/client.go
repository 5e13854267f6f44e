package decide

import (
	"net/netip"
	"sync/atomic"

	"github.com/topicacl/topicacl/compile"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/coverage"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/trie"
)

// An Identity is who a connection is, as the broker has authenticated it. The User
// of an anonymous client is "".
type Identity struct {
	User, ClientID string
	Tags, Groups   []string

	// Attributes are texts under keys, such as a tenant or a claim that the broker has
	// verified. A missing one is empty.
	Attributes map[string]string
	// Address is where the connection comes from. Its zone is ignored, and an IPv4-mapped
	// address is the IPv4 one. The zero value is unknown, which counts against the client.
	Address netip.Addr
}

// A Client asks for decisions on behalf of one connection. It is safe for
// concurrent use, and always sees the engine's present policy and users. The engine
// does not know its clients, so there is nothing to close.
//
// Its methods take no lock and allocate nothing, with one exception: the first time
// that a client meets a MATCHES REGEX test in a policy, package regexp is run.
type Client struct {
	// These fill three cache lines, and a test of a usual name reads only the first.
	engine  *Engine
	listing atomic.Pointer[record] // what the client last found in the directory
	subject guard.Subject
}

// Client returns a client for id. It keeps neither of id's slices.
func (e *Engine) Client(id Identity) *Client {
	c := &Client{engine: e}
	c.subject.Init(id.User, id.ClientID, id.Tags, id.Groups)
	return c
}

// begin reads the state that one decision will see.
func (c *Client) begin() (*state, guard.Eval) {
	st, listed := c.engine.state.Load(), (*guard.Traits)(nil)
	if st.users != nil {
		st, listed = c.withUsers()
	}
	return st, guard.Eval{Code: &st.policy.Index().Code, Subject: &c.subject, Listed: listed}
}

// Publish decides whether the client may send a message to a topic, or name it in a
// will.
func (c *Client) Publish(topic string) Decision { return c.onTopic(index.Publishing, topic) }

// Receive decides whether a message on a topic may be delivered to the client.
func (c *Client) Receive(topic string) Decision { return c.onTopic(index.Subscribing, topic) }

// onTopic is the hot path. It does what begin and index.Lookup do, without the calls.
func (c *Client) onTopic(direction index.Direction, name string) Decision {
	// Among many clients this one is cold, and it is the only way to the policy. So all
	// that needs neither is done while it arrives.
	arena.Prefetch(c)
	var t guard.Topic
	if t.Text = name; !t.SplitName() {
		return invalid
	}
	e := guard.Eval{Subject: &c.subject}
	var w trie.Walk // a composite literal would be built aside and copied
	w.Best = rank.None

	st := c.engine.state.Load()
	if st.users != nil {
		st, e.Listed = c.withUsers()
	}
	x := st.policy.Index()
	e.Code = &x.Code
	w.Mem, w.Levels, w.Judge = index.Bind(&e, &t)
	x.Trie(direction, name).Lookup(&w)
	return decision(st.policy, w.Best)
}

// Subscribe decides whether the client may subscribe to a filter, which it may if
// [Client.Receive] would allow every topic that the filter matches. A shared
// subscription is judged by the filter after "$share/<group>/".
func (c *Client) Subscribe(filter string) Decision {
	st, e := c.begin()
	policy := st.policy
	var t guard.Topic
	if t.Text = topic.Unshare(filter); !t.SplitFilter() {
		return invalid
	}
	answer := coverage.Of(policy.Index().Trie(index.Subscribing, t.Text), &e, &t)
	r := answer.Ranks[rank.Deny]
	if r == rank.None {
		r = answer.Ranks[rank.Allow]
	}
	if answer.Mixed() {
		return Decision{policy, r, ReasonPartial, CoveragePartial}
	}
	return decision(policy, r)
}

// PublishBytes is [Client.Publish] for a topic that it neither copies nor keeps.
func (c *Client) PublishBytes(topic []byte) Decision { return c.Publish(arena.String(topic)) }

// ReceiveBytes is [Client.Receive] for a topic that it neither copies nor keeps.
func (c *Client) ReceiveBytes(topic []byte) Decision { return c.Receive(arena.String(topic)) }

// SubscribeBytes is [Client.Subscribe] for a filter that it neither copies nor keeps.
func (c *Client) SubscribeBytes(filter []byte) Decision { return c.Subscribe(arena.String(filter)) }

// Can decides a request in a scope without topics. Any other scope is invalid.
func (c *Client) Can(scope Scope) Decision {
	st, e := c.begin()
	return can(st.policy, &e, scope)
}

// Connect decides whether the client may connect. It is Can(Connect), except that a
// policy with no Connect rule leaves admission to the broker: then it allows, for
// [ReasonDefault]. Before a policy is loaded it denies.
func (c *Client) Connect() Decision {
	st, e := c.begin()
	if list, _ := st.policy.Index().List(dsl.Connect); list.Best == rank.None && st.loaded {
		return Decision{coverage: CoverageFull}
	}
	return can(st.policy, &e, dsl.Connect)
}

func can(policy *compile.Snapshot, e *guard.Eval, scope Scope) Decision {
	list, ok := policy.Index().List(scope)
	if !ok {
		return invalid
	}
	if list.Ref == 0 {
		return decision(policy, list.Best)
	}
	return decision(policy, e.Judge(new(guard.Topic), list.Ref, rank.None))
}
