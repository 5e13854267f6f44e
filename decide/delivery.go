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
// about two kilobytes, and reusing it allocates nothing. It is not safe for concurrent use.
//
// Until the next [Delivery.Reset] it refers to the topic's bytes, which must not change,
// and to the last policy that it met, which it keeps in memory. So call Reset("") before
// leaving it idle. It keeps nothing of a client.
type Delivery struct {
	listed  *compile.Snapshot // the policy that rules is for, or nil
	met     *compile.Snapshot // the policy of the last call to To, or nil
	tried   bool              // rules has been given the lists of met, whether or not they fit
	layered bool              // some of them are not of its base

	rules guard.Shortlist
	topic guard.Topic
}

// Reset turns to a message on another topic, which it does not copy.
func (d *Delivery) Reset(topic string) {
	d.topic.Text = topic
	d.meet(nil)
}

func (d *Delivery) meet(policy *compile.Snapshot) {
	if d.met = policy; d.tried {
		d.listed, d.tried = nil, false
		d.rules.Clear()
	}
}

// To decides whether the message may be delivered to c. Clients may be of different
// engines. While those alternate, or where dozens of rules that no index helps with match
// the topic, it takes as long as [Client.Receive].
func (d *Delivery) To(c *Client) Decision {
	st, listed := c.engine.state.Load(), (*guard.Listing)(nil)
	if st.policy != d.met { // Many messages have one subscriber, so the shortlist waits for a second.
		d.meet(st.policy)
		return c.Receive(d.topic.Text)
	}
	if st.users != nil {
		st, listed = c.withUsers()
	}
	policy := st.policy
	if policy != d.listed && !d.list(policy) {
		return c.Receive(d.topic.Text)
	}
	best := d.rules.Judge(0, &c.subject, listed, &d.topic)
	if d.layered {
		for layer := 1; layer < rank.Layers; layer++ {
			best = policy.Index().Better(best, d.rules.Judge(layer, &c.subject, listed, &d.topic))
		}
	}
	return decision(policy, best)
}

// list makes the shortlist for a policy, once, and reports whether it could.
func (d *Delivery) list(policy *compile.Snapshot) bool {
	if policy != d.met || d.tried {
		return false
	}
	d.rules.Clear()
	if d.tried, d.layered = true, false; !d.topic.SplitName() {
		return false
	}
	x := policy.Index()
	for _, l := range x.Layers {
		if !d.gather(l, x.Gone) {
			return false
		}
	}
	d.listed = policy
	return true
}

// gather reports whether the lists of l that match the topic fit in d.rules.
func (d *Delivery) gather(l *index.Layer, gone *rank.Set) bool {
	part, fit := d.rules.Begin(&l.Code, gone), true
	var w trie.Walk
	w.Mem, w.Levels, w.Gone, w.Best = l.Code.Mem, &d.topic.Levels, gone, rank.None
	w.Judge = func(list arena.Ref, best rank.Rank) rank.Rank {
		part.Floor = best
		if fit = fit && d.rules.Add(part, &d.topic, list); !fit {
			return 0 // which nothing can beat, so the walk ends
		}
		return part.Floor
	}
	l.Trie(index.Subscribing, d.topic.Text).Lookup(&w)
	part.Floor = w.Best
	d.layered = d.layered || l.Number > 0 && !part.IsEmpty()
	return fit
}
