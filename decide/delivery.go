package decide

import (
	"github.com/topicacl/topicacl/compile"
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/engine/trie"
)

// A Delivery decides who may receive one message. It finds the rules that match the topic
// once, and judges only those for each subscriber. No answer is cached: [Delivery.To] says
// what [Client.Receive] would at that moment, so it sees a change of the rules or the users
// at the very next call.
//
// The zero value is ready, and has the empty topic, which is invalid. A Delivery takes
// about a kilobyte, and reusing it allocates nothing. It is not safe for concurrent use.
//
// Until the next [Delivery.Reset] it refers to the topic's bytes, which must not change,
// and to the last policy that it met, which it keeps in memory. So call Reset("") before
// leaving it idle. It keeps nothing of a client.
type Delivery struct {
	listed *compile.Snapshot // the policy that rules is for, or nil
	met    *compile.Snapshot // the policy of the last call to To, or nil
	plain  bool              // no shortlist can be made for met

	topic guard.Topic
	rules guard.Shortlist
}

// Reset turns to a message on another topic, which it does not copy.
func (d *Delivery) Reset(topic string) { d.topic.Text, d.listed, d.met = topic, nil, nil }

// To decides whether the message may be delivered to c. Clients may be of different
// engines. While those alternate, or where dozens of rules that no index helps with match
// the topic, it takes as long as [Client.Receive].
func (d *Delivery) To(c *Client) Decision {
	e := guard.Eval{Subject: &c.subject}
	st := c.engine.state.Load()
	if st.users != nil {
		st, e.Listed = c.withUsers()
	}
	if st.policy != d.listed && !d.list(st.policy) {
		return c.Receive(d.topic.Text)
	}
	e.Code = &st.policy.Index().Base.Code
	return decision(st.policy, d.rules.Judge(&e, &d.topic, rank.None))
}

// list makes the shortlist for a policy, and reports whether it did. It waits for the
// second subscriber, since many messages have only one.
func (d *Delivery) list(policy *compile.Snapshot) bool {
	if policy != d.met {
		d.met, d.listed, d.plain = policy, nil, false
		return false
	}
	if d.plain = d.plain || !d.topic.SplitName() || !d.gather(policy.Index()); !d.plain {
		d.listed = policy
	}
	return !d.plain
}

// gather reports whether the lists that match the topic fit in d.rules.
func (d *Delivery) gather(x *index.Index) (fit bool) {
	if x.Gone != nil { // A shortlist holds one layer, of which nothing is gone.
		return false
	}
	d.rules.Reset()
	fit = true
	var w trie.Walk
	w.Mem, w.Levels, w.Best = x.Base.Code.Mem, &d.topic.Levels, rank.None
	w.Judge = func(list arena.Ref, best rank.Rank) rank.Rank {
		if fit = fit && d.rules.Add(&x.Base.Code, &d.topic, list); !fit {
			return 0 // which nothing can beat, so the walk ends
		}
		return min(best, d.rules.Floor)
	}
	x.Base.Trie(index.Subscribing, d.topic.Text).Lookup(&w)
	d.rules.Floor = w.Best
	return fit
}
