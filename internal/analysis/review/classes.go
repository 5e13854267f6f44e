package review

// How one question is answered once for all the users who are alike in it.
//
// Users are alike if they pass the same tests of names and traits, connect in the same way, and
// can stand for each other as likeness.go says. What is proved of the first then holds for the
// others. Its examples are given their names, and the engine confirms them.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/program/request"
)

type classes struct {
	w      *who
	*sheet // with a slot for the question, and one for Connect
	firsts map[string]answered
}

// answered is what one user has added to an answer.
type answered struct {
	texts []string
	Holders
}

func (w *who) newClasses() classes {
	c := classes{w: w, firsts: map[string]answered{}}
	if !w.q.granting.indexed() && !w.q.refusing.indexed() {
		return c
	}
	c.sheet = &sheet{
		Review: w.Review, Matrix: &Matrix{Rows: []Row{{Levels: shapeOf(w.q.Topic)}, {Scope: dsl.Connect}}},
		questions: []*question{w.q, nil}, marks: make([]mark, 2), connects: 1,
	}
	reached := make([][]int, len(w.all))
	for slot, list := range [][]*outcome{slices.Concat(w.q.granting.all, w.q.refusing.all), w.connects.all} {
		for _, o := range list {
			reached[o.rank] = append(reached[o.rank], slot)
			c.fileTests(&c.tests, o.cond)
		}
	}
	if c.findMarks(reached); c.marks[0] == 0 { // Only the Connect rules may ask for a swap, and that is of the id.
		c.positions = nil
	}
	return c
}

// keyOf returns a text that users share if they are alike, or "". It also returns those of p's
// texts that the answer may depend on.
func (c classes) keyOf(p *person) (key string, texts []string) {
	if c.sheet == nil {
		return "", nil
	}
	id := p.usual.ClientID
	if marks := c.marks[0] | c.marks[1]; marks&personal != 0 {
		pattern, spelt, odd := c.likenessOf(p, personal|byConnection)
		if odd || len(spelt) > 0 || marks&irregular != 0 {
			return "", nil
		}
		key, texts = pattern, c.textsOf(p)
		if c.joinsID {
			id, _ = c.swap(id, texts, slices.Repeat([]string{"\x00"}, len(texts)))
		}
	}
	return fmt.Sprint(key, c.passed(&c.tests, &p.Client), p.entry, p.usual.Address, " ", id), texts
}

// add adds a user to the answer.
func (c classes) add(p *person) {
	key, texts := c.keyOf(p)
	all, before := &c.w.Holders, c.w.Holders
	first, known := c.firsts[key]
	if known && c.repeat(first, p, texts) {
		return
	}
	*all = before
	c.w.user(p)
	if key != "" && !known {
		c.firsts[key] = answered{texts, Holders{
			Holders: slices.Clone(all.Holders[len(before.Holders):]), Stops: slices.Clone(all.Stops[len(before.Stops):]),
			Doubts: slices.Clone(all.Doubts[len(before.Doubts):]),
		}}
	}
}

// repeat adds for p what was found for the first of its class, and reports whether all of that works.
func (c classes) repeat(first answered, p *person, texts []string) bool {
	w, ok := c.w, true
	swap := func(text string) string {
		if texts == nil {
			return text
		}
		other, swapped := c.swap(text, first.texts, texts)
		if _, taken := c.swap(text, texts, texts); taken && !swapped {
			ok = false // It stood for any text, and is one of p's.
		}
		return other
	}
	swapLevels := func(name string) string {
		levels := strings.Split(name, "/")
		for _, i := range c.positions {
			if i < len(levels) {
				levels[i] = swap(levels[i])
			}
		}
		return strings.Join(levels, "/")
	}
	example := func(req request.Request) (decide.Identity, string) {
		id := p.Identity
		if id.ClientID, id.Address = req.ClientID, req.Identity().Address; c.joinsID {
			id.ClientID = swap(id.ClientID)
		}
		return id, swapLevels(req.Topic)
	}
	for _, h := range first.Holders.Holders {
		id, name := example(h.Example)
		d := w.judge(w.q, id, name)
		ok = ok && d.Allowed() && w.policy.Rule(d.Rule()) == h.Allow && w.connect(id).Allowed()
		if h.Denied != "" {
			h.Denied = swapLevels(h.Denied)
			d = w.judge(w.q, id, h.Denied)
			ok = ok && !d.Allowed() && d.Reason() != decide.ReasonInvalid && w.policy.Rule(d.Rule()) == h.Deny
		}
		h.Kind, h.Needs, h.Example = p.kind, w.needs(id), w.q.about(id, name)
		w.Holders.Holders = append(w.Holders.Holders, h)
	}
	for _, s := range first.Stops {
		id, name := example(s.Example)
		w.addStop(p.kind, id, name)
	}
	for _, d := range first.Doubts {
		w.Doubts = append(w.Doubts, Doubt{Kind: p.kind, User: p.User, Why: d.Why})
	}
	return ok
}
