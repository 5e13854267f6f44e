package decide

import (
	"net/netip"
	"sync/atomic"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/coverage"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/engine/verdicts"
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
	// These fill three cache lines.
	engine   *Engine
	listing  atomic.Pointer[record] // what the client last found in the directory
	verdicts verdicts.Cache
	subject  guard.Subject
}

// A clientWithSlot fills clientBytes, which are fetched together when the client is cold.
type clientWithSlot struct {
	Client
	slot verdicts.Slot
}

const clientBytes = 4 * 64

// Client returns a client for id. It keeps neither id's slices nor its map.
//
// The client takes 2.3 KB, to remember its last few dozen verdicts. Those end with any change
// of the rules or of its user, so no answer is ever out of date.
func (e *Engine) Client(id Identity) *Client {
	if e.small {
		return e.SmallClient(id)
	}
	both := new(clientWithSlot)
	both.verdicts.Init(&both.slot)
	return both.init(e, id)
}

// SmallClient is like [Engine.Client] for one that remembers no topic, and takes 192 bytes.
// It suits a single request, or millions of connections that seldom speak.
func (e *Engine) SmallClient(id Identity) *Client { return new(Client).init(e, id) }

func (c *Client) init(e *Engine, id Identity) *Client {
	c.engine = e
	c.subject.Init(id.User, id.ClientID, id.Tags, id.Groups, id.Attributes, id.Address)
	return c
}

// ClientAnywhere is like [Engine.SmallClient] for a client whose address is not known any more, such
// as that of a session restored from disk. Each address test takes the client's side, so a denial
// holds for every address. Use it to keep what will be judged again, and never to admit anyone.
func (e *Engine) ClientAnywhere(id Identity) *Client {
	c := e.SmallClient(id)
	c.subject.MoveAnywhere()
	return c
}

// Publish decides whether the client may send a message to a topic, or name it in a
// will.
func (c *Client) Publish(topic string) Decision { return c.onTopic(index.Publishing, topic) }

// PublishRetained is [Client.Publish] for a message or will that has the retain flag, even
// one that only clears a retained message. A PublishRetained rule may refuse what Publish
// allows; otherwise the decision is that of Publish.
func (c *Client) PublishRetained(topic string) Decision { return c.onTopic(index.Retaining, topic) }

// Receive decides whether a message on a topic may be delivered to the client.
func (c *Client) Receive(topic string) Decision { return c.onTopic(index.Subscribing, topic) }

// onTopic is the hot path.
func (c *Client) onTopic(direction index.Direction, name string) Decision {
	arena.Prefetch(c, clientBytes)
	v, ok := c.lastView()
	if !ok {
		v = c.newView()
	}
	r, result := c.verdicts.Find(v.version(), verdicts.Question(direction), name)
	if result == verdicts.Present {
		return decision(v.policy, r)
	}
	return c.judge(v, direction, name, result == verdicts.Wanted)
}

// judge asks the rules about a topic, and has the verdict remembered if keep is set.
func (c *Client) judge(v view, direction index.Direction, name string, keep bool) Decision {
	var t guard.Topic
	if t.Text = name; !t.SplitName() {
		return invalid
	}
	e := guard.Eval{Subject: &c.subject, Listed: v.listing()}
	rules := v.policy.Index().Rules(direction, name)
	var r rank.Rank
	if direction == index.Retaining {
		r = rules.Retained(&e, &t)
	} else {
		r = rules.Best(&e, &t)
	}
	if keep {
		c.verdicts.Keep(v.version(), verdicts.Question(direction), name, rules.Telling(&t), r)
	}
	return decision(v.policy, r)
}

// begin reads the state that one decision will see.
func (c *Client) begin() (*state, guard.Eval) {
	v, ok := c.lastView()
	if !ok {
		v = c.newView()
	}
	return v.state, guard.Eval{Code: &v.policy.Index().Base.Code, Subject: &c.subject, Listed: v.listing()}
}

// Subscribe decides whether the client may subscribe to a filter, which it may if
// [Client.Receive] would allow every topic that the filter matches. A shared
// subscription is judged by the filter after "$share/<group>/".
//
// A SubscribeFilter rule may refuse a filter that would be full or partial. Its coverage
// is then none.
func (c *Client) Subscribe(filter string) Decision {
	arena.Prefetch(c, clientBytes)
	var t guard.Topic
	if t.Text = topic.Unshare(filter); !t.SplitFilter() {
		return invalid
	}
	v, ok := c.lastView()
	if !ok {
		v = c.newView()
	}
	x := v.policy.Index()
	e := guard.Eval{Code: &x.Base.Code, Subject: &c.subject, Listed: v.listing()} // begin's would be copied
	answer := coverage.Of(x.Rules(index.Subscribing, t.Text), &e, &t)
	if x.JudgesFilters && (answer.Allowed.Seen || answer.Cut) {
		if r, refused := coverage.Refusal(x, &e, &t); refused {
			return decision(v.policy, r)
		}
	}
	r := answer.Denied.Rank
	if r == rank.None {
		r = answer.Allowed.Rank
	}
	if answer.Mixed() {
		return Decision{v.policy, r, ReasonPartial, CoveragePartial}
	}
	return decision(v.policy, r)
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
	v, ok := c.lastView()
	if !ok {
		v = c.newView()
	}
	if v.open {
		return Decision{coverage: CoverageFull}
	}
	r, ok := c.verdicts.FindConnection(v.version())
	if !ok {
		r = c.judgeConnection(v)
	}
	return decision(v.policy, r)
}

func (c *Client) judgeConnection(v view) rank.Rank {
	r := v.policy.Index().Judge(&guard.Eval{Subject: &c.subject, Listed: v.listing()}, dsl.Connect)
	c.verdicts.KeepConnection(v.version(), r)
	return r
}

func can(policy *compile.Snapshot, e *guard.Eval, scope Scope) Decision {
	if !index.HasList(scope) {
		return invalid
	}
	return decision(policy, policy.Index().Judge(e, scope))
}
