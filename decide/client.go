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
// that a client meets a MATCHES REGEX test in a policy, package regexp is run. A test
// of an attribute is run again when the directory's attributes for the user are replaced.
type Client struct {
	// These fill three cache lines, and a test of a usual name reads only the first.
	engine  *Engine
	listing atomic.Pointer[record] // what the client last found in the directory
	subject guard.Subject
}

// usualEngine lets a decision start on the policy before its client has arrived from memory.
// Most programs have one engine.
var usualEngine arena.Hint[Engine]

// Client returns a client for id. It keeps neither id's slices nor its map.
func (e *Engine) Client(id Identity) *Client {
	usualEngine.Expect(e)
	c := &Client{engine: e}
	c.subject.Init(id.User, id.ClientID, id.Tags, id.Groups, id.Attributes, id.Address)
	return c
}

// ClientAnywhere is like [Engine.Client] for a client whose address is not known any more, such
// as that of a session restored from disk. Each address test takes the client's side, so a denial
// holds for every address. Use it to keep what will be judged again, and never to admit anyone.
func (e *Engine) ClientAnywhere(id Identity) *Client {
	c := e.Client(id)
	c.subject.MoveAnywhere()
	return c
}

// begin reads the state that one decision will see.
func (c *Client) begin() (*state, guard.Eval) {
	st, listed := c.engine.state.Load(), (*guard.Listing)(nil)
	if st.users != nil {
		st, listed = c.withUsers()
	}
	return st, guard.Eval{Code: &st.policy.Index().Base.Code, Subject: &c.subject, Listed: listed}
}

// Publish decides whether the client may send a message to a topic, or name it in a
// will.
func (c *Client) Publish(topic string) Decision { return c.onTopic(index.Publishing, topic) }

// PublishRetained is [Client.Publish] for a message or will that has the retain flag, even
// one that only clears a retained message. A PublishRetained rule may refuse what Publish
// allows; otherwise the decision is that of Publish.
func (c *Client) PublishRetained(topic string) Decision {
	st, e := c.begin()
	var t guard.Topic
	if t.Text = topic; !t.SplitName() {
		return invalid
	}
	x := st.policy.Index()
	r := x.Rules(index.Publishing, topic).Best(&e, &t)
	if r.Verdict() == rank.Allow {
		second := x.Rules(index.Retaining, topic).Best(&e, &t)
		if second != rank.None && second.Verdict() == rank.Deny {
			r = second
		}
	}
	return decision(st.policy, r)
}

// Receive decides whether a message on a topic may be delivered to the client.
func (c *Client) Receive(topic string) Decision { return c.onTopic(index.Subscribing, topic) }

// onTopic is the hot path. It does what begin, withUsers and index.Lookup do, without the calls.
func (c *Client) onTopic(direction index.Direction, name string) Decision {
	// Among many clients this one is cold. So all that does not need it is done while it arrives.
	arena.Prefetch(c)
	var t guard.Topic
	if t.Text = name; !t.SplitName() {
		return invalid
	}
	var e guard.Eval
	var w trie.Walk // a composite literal would be built aside and copied
	w.Levels, w.Judge = index.Bind(&e, &t)
	w.Best = rank.None
	space := index.SpaceOf(name)

	found := c.listing.Load() // before the state, as in withUsers
	st := usualEngine.Confirm(c.engine).state.Load()
	if e.Subject = &c.subject; st.users != nil {
		if found.holdsIn(st.users) {
			e.Listed = &found.listing
		} else {
			st, e.Listed = c.withUsers()
		}
	}
	x := st.policy.Index()
	if e.Code = &x.Base.Code; x.Gone != nil { // Changes are pending.
		return decision(st.policy, x.Rules(direction, name).Best(&e, &t))
	}
	w.Mem = e.Code.Mem
	if needs := x.Base.Everywhere[direction]; needs != nil && space == index.Plain {
		w.Narrow = e.Lacks(needs)
	}
	x.Base.Tries[direction][space].Lookup(&w)
	return decision(st.policy, w.Best)
}

// Subscribe decides whether the client may subscribe to a filter, which it may if
// [Client.Receive] would allow every topic that the filter matches. A shared
// subscription is judged by the filter after "$share/<group>/".
//
// A SubscribeFilter rule may refuse a filter that would be full or partial. Its coverage
// is then none.
func (c *Client) Subscribe(filter string) Decision {
	arena.Prefetch(c)
	var t guard.Topic
	if t.Text = topic.Unshare(filter); !t.SplitFilter() {
		return invalid
	}
	e := guard.Eval{Subject: &c.subject} // as begin does, without copying it
	st := c.engine.state.Load()
	if st.users != nil {
		st, e.Listed = c.withUsers()
	}
	policy := st.policy
	e.Code = &policy.Index().Base.Code
	answer := coverage.Of(policy.Index().Rules(index.Subscribing, t.Text), &e, &t)
	if x := policy.Index(); x.JudgesFilters && (answer.Seen[rank.Allow] || answer.Cut) {
		if r, refused := coverage.Refusal(x, &e, &t); refused {
			return decision(policy, r)
		}
	}
	r := answer.Ranks[rank.Deny]
	if r == rank.None {
		r = answer.Ranks[rank.Allow]
	}
	if answer.Mixed() {
		return Decision{policy, r, ReasonPartial, CoveragePartial}
	}
	return decision(policy, r)
}

// RefusesFilter reports whether a filter is malformed or the SubscribeFilter rules refuse
// it, whatever the client may receive, and if so returns the denial. Deliveries are not
// judged by those rules, so a broker asks this about the subscriptions that it holds after
// a change or when a session is resumed, and drops those that are refused.
func (c *Client) RefusesFilter(filter string) (denial Decision, refused bool) {
	st, e := c.begin()
	var t guard.Topic
	if t.Text = topic.Unshare(filter); !t.SplitFilter() {
		return invalid, true
	}
	if x := st.policy.Index(); x.JudgesFilters {
		if r, refused := coverage.Refusal(x, &e, &t); refused {
			return decision(st.policy, r), true
		}
	}
	return Decision{}, false
}

// PublishBytes is [Client.Publish] for a topic that it neither copies nor keeps.
func (c *Client) PublishBytes(topic []byte) Decision { return c.Publish(arena.String(topic)) }

// PublishRetainedBytes is [Client.PublishRetained] for a topic that it neither copies nor keeps.
func (c *Client) PublishRetainedBytes(topic []byte) Decision {
	return c.PublishRetained(arena.String(topic))
}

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
	if st.policy.Index().Connects == 0 && st.loaded {
		return Decision{coverage: CoverageFull}
	}
	return can(st.policy, &e, dsl.Connect)
}

func can(policy *compile.Snapshot, e *guard.Eval, scope Scope) Decision {
	if !index.HasList(scope) {
		return invalid
	}
	return decision(policy, policy.Index().Judge(e, scope))
}
