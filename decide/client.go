package decide

import (
	"sync/atomic"

	"github.com/topicacl/topicacl/compile"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/arena"
	"github.com/topicacl/topicacl/internal/coverage"
	"github.com/topicacl/topicacl/internal/guard"
	"github.com/topicacl/topicacl/internal/rank"
	"github.com/topicacl/topicacl/internal/topic"
)

// An Identity is who a connection is, as the broker has authenticated it. The User
// of an anonymous client is "".
type Identity struct {
	User, ClientID string
	Tags, Groups   []string
}

// A Client asks for decisions on behalf of one connection. It is safe for
// concurrent use, and always sees the engine's present policy and users. The engine
// does not know its clients, so there is nothing to close.
//
// Its methods take no lock and allocate nothing, with one exception: the first time
// that a client meets a MATCHES REGEX test in a policy, package regexp is run.
type Client struct {
	// These fill one cache line.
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
	return st, guard.Eval{Code: st.policy.Code(), Subject: &c.subject, Listed: listed}
}

// Publish decides whether the client may send a message to a topic, or name it in a
// will.
func (c *Client) Publish(topic string) Decision { return c.onTopic(compile.Publishing, topic) }

// Receive decides whether a message on a topic may be delivered to the client.
func (c *Client) Receive(topic string) Decision { return c.onTopic(compile.Subscribing, topic) }

// onTopic is the hot path. It does what begin does, without the call.
func (c *Client) onTopic(direction compile.Direction, name string) Decision {
	engine := c.engine // first, so that a cold client is fetched during the scan
	var t guard.Topic
	if t.Text = name; !t.SplitName() {
		return invalid
	}
	st, listed := engine.state.Load(), (*guard.Traits)(nil)
	if st.users != nil {
		st, listed = c.withUsers()
	}
	policy := st.policy
	found := policy.Trie(direction, name).Lookup(policy.Code().Mem, &t.Levels, rank.None, func(list arena.Ref, best rank.Rank) rank.Rank {
		e := guard.Eval{Code: policy.Code(), Subject: &c.subject, Listed: listed}
		return e.Judge(&t, list, best)
	})
	return decision(policy, found.Best)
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
	answer := coverage.Of(policy.Trie(compile.Subscribing, t.Text), &e, &t)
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
	if _, best, _ := st.policy.List(dsl.Connect); best == rank.None && st.loaded {
		return Decision{coverage: CoverageFull}
	}
	return can(st.policy, &e, dsl.Connect)
}

func can(policy *compile.Snapshot, e *guard.Eval, scope Scope) Decision {
	list, best, ok := policy.List(scope)
	if !ok {
		return invalid
	}
	if list != 0 {
		best = e.Judge(new(guard.Topic), list, rank.None)
	}
	return decision(policy, best)
}
