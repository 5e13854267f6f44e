package logic

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/internal/engine/topic"
)

// A Witness is a request that satisfies some formulas. It has no tag or group that
// they do not ask for, and where they leave a text open it has one that no formula
// mentions, or no client id.
type Witness struct {
	User, ClientID string
	Tags, Groups   []string
	Topic          string
}

// freshTexts are texts that none of the first so many nodes of a table mention.
type freshTexts struct {
	nodes        int
	user, client string
	others       []string
}

func (s *Solver) freshTexts() *freshTexts {
	t, f := s.table, &s.fresh
	if f.nodes == 0 {
		*f = freshTexts{user: "someone", client: "some-client", others: []string{"x", "y", "z"}}
	}
	texts := []*string{&f.user, &f.client, &f.others[0], &f.others[1], &f.others[2]}
	for _, n := range t.nodes[f.nodes:] {
		for _, text := range texts {
			if n.kind == equals && n.text == *text {
				*text = t.Fresh(*text)
			}
		}
	}
	f.nodes = len(t.nodes)
	return f
}

// complete tries texts for the variables of a solved system until they make a witness.
func (c *textCheck) complete(sys system) bool {
	c.doubted = true // if this fails, other texts might have served
	for _, w := range sys.values {
		i := slices.IndexFunc(w, symbol.isVariable)
		if i < 0 {
			continue
		}
		for _, text := range c.candidates(sys, w[i]) {
			if c.attempts--; c.attempts < 0 || !c.spend(sys) {
				break
			}
			if next := sys.replace(w[i], wordOf(text)); !c.refutes(next) && c.complete(next) {
				return true
			}
		}
		return false
	}
	return c.record(sys)
}

// candidates returns the texts to try for a variable, the plainest first.
func (c *textCheck) candidates(sys system, variable symbol) []string {
	fresh := c.freshTexts()
	texts := make([]string, 0, 2+len(fresh.others))
	switch slot(variable - firstVariable) {
	case userSlot:
		texts = append(texts, fresh.user)
	case clientSlot:
		texts = append(texts, "", fresh.client)
	}
	texts = append(texts, fresh.others...)

	var wanted []*regex
	avoid, needsDollar := false, false
	for _, f := range c.textual {
		switch n := c.nodeOf(f); {
		case !slices.Contains(c.value(sys, n.slot), variable):
		case n.kind == dollar:
			needsDollar = needsDollar || !f.negated()
		case n.kind == matches && f.negated():
			avoid = true
		case n.kind == matches:
			wanted = append(wanted, c.table.regexes[n.text])
		}
	}
	if avoid || wanted != nil {
		texts = slices.Concat(likelyMatches(wanted, avoid), texts, oddNames)
	}
	if needsDollar {
		for _, text := range texts {
			texts = append(texts, "$"+text)
		}
	}
	return texts
}

// record makes the witness from the trail and from values without variables. It
// reports whether that is a request that a client could make.
func (c *textCheck) record(sys system) bool {
	textOf := func(at slot) string {
		if f := c.fixed[at]; f != 0 {
			return c.nodeOf(f).text
		}
		if slices.Contains(c.slots, at) {
			text, _ := c.value(sys, at).text()
			return text
		}
		return c.freshTexts().others[0]
	}
	last := firstLevel
	if c.reached != 0 {
		last = c.nodeOf(c.reached).slot
	}
	if c.unreached == 0 && last+1 < slots && c.fixed[last] != 0 {
		last++ // "a/x" says more plainly than "a" that it stands for "a/#"
	}
	levels := make([]string, 0, last)
	for at := firstLevel; at <= last; at++ {
		levels = append(levels, textOf(at))
	}

	w := Witness{User: textOf(userSlot), ClientID: textOf(clientSlot), Topic: strings.Join(levels, "/")}
	for _, f := range c.trail {
		switch n := c.nodeOf(f); {
		case f.negated():
		case n.kind == hasTag:
			w.Tags = append(w.Tags, n.text)
		case n.kind == inGroup:
			w.Groups = append(w.Groups, n.text)
		}
	}
	slices.Sort(w.Tags)
	slices.Sort(w.Groups)
	c.Work -= len(c.trail) + len(w.Topic)
	c.witness = w
	name := topic.Levels{Text: w.Topic}
	return name.SplitName() && utf8.ValidString(w.User) && utf8.ValidString(w.ClientID)
}
