package decide

import (
	"github.com/topicacl/topicacl/internal/compile"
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
// about 1.5 KB, and reusing it allocates nothing. It is not safe for concurrent use.
//
// Until the next [Delivery.Reset] it refers to the topic's bytes, which must not change,
// and to the last policy that it met, which it keeps in memory. So call Reset("") before
// leaving it idle. It keeps nothing of a client.
type Delivery struct {
	policy     *compile.Snapshot // of the last call to To, or nil
	asked      int               // the calls since then that have met it, up to summaryAt+1
	plain      bool              // the topic is invalid, or its lists do not fit
	newer      bool              // some are not of the policy's base
	summarised bool              // there is a summary

	summary guard.Summary // of lists[0]
	lists   [rank.Layers]guard.MatchList
	topic   guard.Topic
}

// Many messages have one subscriber or a few, so work for the later ones waits until so many
// have been asked about.
const listAt, summaryAt = 1, 12

// Reset turns to a message on another topic, which it does not copy.
func (d *Delivery) Reset(topic string) {
	if d.topic.Text, d.policy = topic, nil; d.summarised {
		d.summary, d.summarised = guard.Summary{}, false
	}
}

// To decides whether the message may be delivered to c. Clients may be of different
// engines. While those alternate, or where dozens of rules that no index helps with match
// the topic, it takes as long as [Client.Receive].
func (d *Delivery) To(c *Client) Decision {
	if d.policy == nil { // The client may be cold, and Receive scans the topic while it arrives.
		first := c.Receive(d.topic.Text)
		d.policy, d.asked = first.policy, 1
		return first
	}
	v, ok := c.lastView()
	if !ok {
		v = c.newView()
	}
	listed := v.listing()
	if v.policy != d.policy {
		d.Reset(d.topic.Text)
		return d.To(c)
	}
	if d.summarised {
		if r, ok := d.summary.Judge(&c.subject, listed); ok {
			return decision(d.policy, r)
		}
	}
	return d.judge(c, listed)
}

// judge is To without the summary. It makes the lists and the summary when their time comes.
func (d *Delivery) judge(c *Client, listed *guard.Listing) Decision {
	x := d.policy.Index()
	if d.asked == listAt {
		d.plain = !d.topic.SplitName() || !d.gather(x)
		d.asked++
	}
	if d.plain {
		return c.Receive(d.topic.Text)
	}
	e := guard.Eval{Code: &x.Base.Code, Subject: &c.subject, Listed: listed, Gone: x.Gone}
	if d.asked = min(d.asked+1, summaryAt+1); d.asked > summaryAt && !d.summarised && !d.newer {
		d.summary.Make(&d.lists[0], &e, &d.topic)
		d.summarised = true
	}
	best := d.lists[0].Judge(&e, &d.topic)
	if d.newer {
		for _, l := range x.Layers[:len(x.Layers)-1] {
			e.Code = &l.Code
			best = x.Better(best, d.lists[l.Number].Judge(&e, &d.topic))
		}
	}
	return decision(d.policy, best)
}

// gather finds the lists of each layer that match the topic, and reports whether they fit.
func (d *Delivery) gather(x *index.Index) (fit bool) {
	fit, d.newer = true, false
	for _, l := range x.Layers {
		lists := &d.lists[l.Number]
		lists.Clear()
		var w trie.Walk
		w.Mem, w.Levels, w.Gone, w.Best = l.Code.Mem, &d.topic.Levels, x.Gone, rank.None
		w.Judge = func(list arena.Ref, best rank.Rank) rank.Rank {
			if fit = fit && lists.Add(&l.Code, list); !fit {
				return 0 // which nothing can beat, so the walk ends
			}
			return best
		}
		l.Trie(index.Subscribing, d.topic.Text).Lookup(&w)
		lists.Floor = w.Best
		d.newer = d.newer || l.Number > 0 && !lists.IsEmpty()
	}
	return fit
}
