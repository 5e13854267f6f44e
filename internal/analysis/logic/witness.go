package logic

import (
	"cmp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/engine/topic"
)

// A Witness is a request that satisfies some formulas. It has no tag, group or
// attribute that they do not ask for, and where they leave a text open it has one that
// no formula mentions, or no client id.
type Witness struct {
	decide.Identity
	Topic, Filter string
}

// freshTexts are texts that none of the first so many nodes of a table mention.
type freshTexts struct {
	nodes        int
	user, client string
	others       [3]string
}

func (f *freshTexts) all() []*string {
	return []*string{&f.user, &f.client, &f.others[0], &f.others[1], &f.others[2]}
}

// freshTexts returns texts that neither the table, up to its seal, nor the trail mentions.
func (s *Solver) freshTexts() *freshTexts {
	t, f := s.table, &s.fresh
	if f.nodes == 0 {
		*f = freshTexts{user: "someone", client: "some-client", others: [3]string{"x", "y", "z"}}
	}
	end := cmp.Or(t.sealed, len(t.nodes))
	for _, n := range t.nodes[f.nodes:end] {
		for _, text := range f.all() {
			if n.kind == equals && n.text == *text {
				*text = t.Fresh(*text)
			}
		}
	}
	f.nodes = end
	own := *f
	for _, late := range s.trail {
		if n := s.nodeOf(late); late.node() >= end && n.kind == equals {
			for _, text := range own.all() {
				if n.text == *text {
					*text = t.Fresh(*text)
				}
			}
		}
	}
	return &own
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
	fresh := c.unused
	texts := make([]string, 0, 2+len(fresh.others))
	switch at := variable.slot(); {
	case at == userSlot:
		texts = append(texts, fresh.user)
	case at == clientSlot:
		texts = append(texts, "", fresh.client)
	case firstAttribute <= at && at < c.table.slots():
		texts = append(texts, "", "some-"+c.table.attributes[at-firstAttribute])
	}
	texts = append(texts, fresh.others[:]...)

	var wanted []*regex
	var rests []string
	avoid, needsDollar := false, false
	for _, f := range c.textual {
		switch n := c.nodeOf(f); {
		case !slices.Contains(c.value(sys, n.slot), variable):
		case n.kind == dollar:
			needsDollar = needsDollar || !f.negated()
		case n.kind == matches && f.negated():
			avoid = true
		case n.kind == matches:
			re := c.table.regexes[n.text]
			wanted, rests = append(wanted, re), append(rests, restsOf(re.samples(), c.value(sys, n.slot))...)
		}
	}
	if avoid || wanted != nil {
		texts = slices.Concat(rests, likelyMatches(wanted, avoid), texts, oddNames)
	}
	if needsDollar {
		for _, text := range texts {
			texts = append(texts, "$"+text)
		}
	}
	return texts
}

// restsOf returns what follows in each of some texts after the known start of a word.
func restsOf(texts []string, w word) (rests []string) {
	start, _ := w[:slices.IndexFunc(w, symbol.isVariable)].text()
	for _, text := range texts {
		if rest, ok := strings.CutPrefix(text, start); ok && start != "" {
			rests = append(rests, rest)
		}
	}
	return rests
}

// textOf returns the text of a slot, given values without variables.
func (c *textCheck) textOf(sys system, at slot) string {
	if f := c.fixed[at]; f != 0 {
		return c.nodeOf(f).text
	}
	if slices.Contains(c.slots, at) {
		text, _ := c.value(sys, at).text()
		return text
	}
	return c.unused.others[0]
}

// record makes the witness from the trail and from values without variables. It
// reports whether that is a request that a client could make.
func (c *textCheck) record(sys system) bool {
	last := firstLevel
	if c.reached != 0 {
		last = c.nodeOf(c.reached).slot
	}
	if c.unreached == 0 && last+1 < lastLevel && c.fixed[last] != 0 {
		last++ // "a/x" says more plainly than "a" that it stands for "a/#"
	}
	levels := make([]string, 0, last)
	for at := firstLevel; at <= last; at++ {
		levels = append(levels, c.textOf(sys, at))
	}

	w := Witness{Topic: strings.Join(levels, "/")}
	w.User, w.ClientID = c.textOf(sys, userSlot), c.textOf(sys, clientSlot)
	w.Filter = c.filterOf(levels)
	w.Address = c.someAddress()
	for _, f := range c.trail {
		switch n := c.nodeOf(f); {
		case f.negated():
		case n.kind == hasTag:
			w.Tags = append(w.Tags, n.text)
		case n.kind == inGroup:
			w.Groups = append(w.Groups, n.text)
		case n.kind == inGroupAt:
			w.Groups = append(w.Groups, c.textOf(sys, n.slot))
		}
	}
	slices.Sort(w.Tags)
	slices.Sort(w.Groups)
	w.Groups = slices.Compact(w.Groups)

	valid := true
	for _, at := range c.slots {
		text := c.textOf(sys, at)
		if valid = valid && utf8.ValidString(text); at >= firstAttribute && text != "" {
			if w.Attributes == nil {
				w.Attributes = map[string]string{}
			}
			w.Attributes[c.table.attributes[at-firstAttribute]] = text
		}
	}
	c.Work -= len(c.trail) + len(w.Topic)
	c.witness = w
	name := topic.Levels{Text: w.Topic}
	return valid && name.SplitName()
}
