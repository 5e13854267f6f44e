package fuzz

// Random requests would match no rule. So each is aimed at one: its client passes most of that
// rule's tests and its topic fits the pattern, and the rest comes from elsewhere in the policy.

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A vocabulary is what a policy and its users mention. It never changes.
type vocabulary struct {
	policy  *analysis.Policy
	rules   []target
	shapes  [][]target // the rules by their form, so that one odd rule is not lost among many alike
	doors   []target   // the Connect rules
	doorsOf map[string][]target
	users   []string
	keys    []string            // of attributes
	texts   []string            // levels, names, groups and values
	samples map[string][]string // by regular expression
}

// A target is a rule to aim at.
type target struct {
	*dsl.Rule
	tests []*dsl.Cond
}

// longList is the number of tests beyond which a rule is only sampled.
const longList = 16

func newVocabulary(p *analysis.Policy) *vocabulary {
	v := &vocabulary{policy: p, users: slices.Sorted(maps.Keys(p.Users)), doorsOf: map[string][]target{}, samples: map[string][]string{}}
	texts, keys, shapes := []string{"other"}, []string{}, map[string]int{}
	for _, r := range p.Rules {
		t := target{Rule: r.Rule}
		texts = append(texts, strings.FieldsFunc(r.Topic, func(c rune) bool { return c == '/' || c == '+' || c == '#' })...)
		for c := range r.Tests() {
			t.tests = append(t.tests, c)
			for _, name := range c.Names() {
				keys = append(keys, name.Key)
			}
			if c.Op == dsl.OpRegex && v.samples[c.Text] == nil {
				v.samples[c.Text] = logic.Samples(c.Text)
			} else if c.Op == dsl.OpIs || c.Op == dsl.OpMatches || c.Op == dsl.OpInGroup {
				texts = append(texts, c.Text)
			}
		}
		shape := v.shapeOf(t)
		if _, met := shapes[shape]; !met {
			shapes[shape], v.shapes = len(v.shapes), append(v.shapes, nil)
		}
		v.rules, v.shapes[shapes[shape]] = append(v.rules, t), append(v.shapes[shapes[shape]], t)
		if r.Scope == dsl.Connect {
			v.addDoor(t)
		}
	}
	for name, u := range p.Users {
		texts = append(slices.AppendSeq(append(texts, name), maps.Values(u.Attributes)), u.Groups...)
		keys = slices.AppendSeq(keys, maps.Keys(u.Attributes))
	}
	v.texts, v.keys = distinct(texts), distinct(keys)
	return v
}

// shapeOf returns a rule without its texts, but with where its pattern repeats one of them, or a
// trait of a user whom it names. So the device that was given another's tenant stands out.
func (v *vocabulary) shapeOf(t target) string {
	shape, levels := fmt.Append(nil, t.Scope, t.Else), strings.Split(t.Topic, "/")
	for _, level := range levels {
		shape = fmt.Append(shape, slices.Index([]string{"+", "#"}, level), "/")
	}
	for _, c := range t.tests[:min(len(t.tests), longList)] {
		shape = fmt.Append(shape, c.Op, c.Who, c.Level, slices.Index(levels, c.Text), ";")
		if u, listed := v.policy.Users[c.Text]; listed && c.Who == dsl.User {
			traits := slices.AppendSeq(slices.Clone(u.Groups), maps.Values(u.Attributes))
			for _, level := range levels {
				shape = fmt.Append(shape, slices.Contains(traits, level))
			}
		}
	}
	return string(shape)
}

func (v *vocabulary) addDoor(t target) {
	v.doors = append(v.doors, t)
	for _, c := range t.tests {
		if c.Op == dsl.OpIs || c.Op == dsl.OpMatches {
			v.doorsOf[c.Text] = append(v.doorsOf[c.Text], t)
		}
	}
}

// distinct sorts texts, and drops repeats and the empty one.
func distinct(texts []string) []string {
	slices.Sort(texts)
	return slices.DeleteFunc(slices.Compact(texts), func(text string) bool { return text == "" })
}

// A draw makes one request.
type draw struct {
	*vocabulary
	*rand.Rand
	id     decide.Identity
	levels []string
}

func pick[T any](d *draw, choices ...T) T { return choices[d.IntN(len(choices))] }

func (d *draw) oneIn(n int) bool { return d.IntN(n) == 0 }

func (d *draw) request() request.Request {
	aim := d.target()
	d.someClient()
	d.fit(aim.Rule)
	if d.oneIn(4) { // A leak may take two rules: one lets a client by, and the other grants.
		d.pass(d.target())
	}
	if d.pass(aim); len(d.doors) > 0 && !d.oneIn(4) {
		d.enter()
	}
	if d.oneIn(4) {
		d.stray()
	}
	req := request.Request{Op: aim.Scope.String()}.By(d.id)
	if aim.Scope.HasTopics() {
		req.Op, req.Retain = d.operation(aim.Scope)
		req.Topic = d.topic(req.Op == request.Subscribe)
	}
	return req
}

func (d *draw) target() target {
	switch {
	case len(d.shapes) == 0 || d.oneIn(32):
		return target{Rule: &dsl.Rule{Scope: pick(d, dsl.Publish, dsl.Subscribe, dsl.SubscribeSys, dsl.Connect)}}
	case d.oneIn(2):
		return pick(d, pick(d, d.shapes...)...)
	}
	return pick(d, d.rules...)
}

// text returns a word of the policy, a near miss of one, or one that could pass for a part of a filter.
func (d *draw) text() string {
	switch text := pick(d, d.texts...); d.IntN(16) {
	case 0:
		return pick(d, "", "", "+", "#", "$SYS", text+"/"+pick(d, d.texts...))
	case 1:
		return pick(d, text+"x", text+"-1", string([]rune(text)[:len([]rune(text))-1]), strings.ToUpper(text))
	default:
		return text
	}
}

func (d *draw) someClient() {
	d.id = decide.Identity{User: pick(d, "", d.text(), d.text()), Attributes: map[string]string{}}
	if len(d.users) > 0 && !d.oneIn(4) {
		d.id.User = pick(d, d.users...)
	}
	d.id.ClientID = pick(d, d.id.User, d.text())
	for _, key := range d.keys {
		if d.IntN(max(len(d.keys), 4)) < 3 {
			d.id.Attributes[key] = d.text()
		}
	}
	if !d.oneIn(4) {
		d.id.Address = pick(d, netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1"))
	}
}

// fit makes a topic that r's pattern matches.
func (d *draw) fit(r *dsl.Rule) {
	for _, level := range strings.Split(cmp.Or(r.Topic, d.target().Topic, "#"), "/") {
		switch level {
		case "+":
			d.levels = append(d.levels, d.level())
		case "#":
			for range max(d.IntN(4), 1-len(d.levels)) {
				d.levels = append(d.levels, d.level())
			}
		default:
			d.levels = append(d.levels, level)
		}
	}
	if r.Scope == dsl.PublishSys || r.Scope == dsl.SubscribeSys {
		d.levels[0] = "$SYS"
	}
}

func (d *draw) level() string {
	switch d.IntN(6) {
	case 0:
		return pick(d, d.id.User, d.id.ClientID)
	case 1:
		if len(d.keys) > 0 {
			return d.name(dsl.Part{Who: dsl.Attribute, Key: pick(d, d.keys...)})
		}
	}
	return d.text()
}

// name returns what a part of a test stands for.
func (d *draw) name(p dsl.Part) string {
	if listed, ok := d.policy.Users[d.id.User].Attributes[p.Key]; ok {
		return listed
	}
	return [...]string{0: p.Text, dsl.User: d.id.User, dsl.ClientID: d.id.ClientID, dsl.Attribute: d.id.Attributes[p.Key]}[p.Who]
}

func (d *draw) setName(c *dsl.Cond, text string) {
	switch c.Who {
	case dsl.User:
		d.id.User = text
	case dsl.ClientID:
		d.id.ClientID = text
	case dsl.Attribute:
		if _, listed := d.policy.Users[d.id.User].Attributes[c.Key]; listed && d.oneIn(2) {
			d.id.User = "unlisted-" + d.id.User // or the directory's value would win
		}
		d.id.Attributes[c.Key] = text
	}
}

// pass makes most tests of a rule hold, or some of a long list.
func (d *draw) pass(t target) {
	for i := range min(len(t.tests), longList) {
		if len(t.tests) > longList {
			i = d.IntN(len(t.tests))
		}
		if !d.oneIn(4) {
			d.satisfy(t.tests[i])
		}
	}
}

// enter tries to get the client past the Connect rules.
func (d *draw) enter() {
	for range 4 {
		if d.policy.Client(d.policy.Users.Complete(request.Request{}.By(d.id))).Connect().Allowed() {
			return
		}
		if own := d.doorsOf[pick(d, d.id.User, d.id.ClientID)]; own != nil {
			d.pass(pick(d, own...))
		} else {
			d.pass(pick(d, d.doors...))
		}
	}
}

func (d *draw) satisfy(c *dsl.Cond) {
	value := ""
	for _, part := range c.Parts {
		value += d.name(part)
	}
	for len(d.levels) < int(c.Level) {
		d.levels = append(d.levels, d.level())
	}
	switch c.Op {
	case dsl.OpIs, dsl.OpMatches:
		d.setName(c, c.Text)
	case dsl.OpRegex:
		d.setName(c, pick(d, d.samples[c.Text]...))
	case dsl.OpEquals:
		d.setName(c, value)
	case dsl.OpStartsWith:
		d.setName(c, value+pick(d, "", "x", d.text()))
	case dsl.OpHas:
		d.id.Tags = append(d.id.Tags, c.Text)
	case dsl.OpInGroup:
		d.id.Groups = append(d.id.Groups, c.Text)
	case dsl.OpInGroupAt:
		d.id.Groups = append(d.id.Groups, d.levels[c.Level-1])
	case dsl.OpPosition:
		if own := c.Parts[0]; len(c.Parts) == 1 && own.Who != 0 && d.oneIn(2) {
			d.setName(&dsl.Cond{Who: own.Who, Key: own.Key}, d.levels[c.Level-1])
		} else {
			d.levels[c.Level-1] = value
		}
	case dsl.OpAddress:
		d.id.Address = c.Network().Addr()
	case dsl.OpFilterIs:
		d.levels = strings.Split(c.Text, "/")
	}
}

// stray makes one small change to the topic.
func (d *draw) stray() {
	switch at := d.IntN(len(d.levels)); d.IntN(4) {
	case 0:
		d.levels = d.levels[:at+1]
	case 1:
		d.levels = append(d.levels, d.level())
	default:
		d.levels[at] = d.level()
	}
}

func (d *draw) operation(scope dsl.Scope) (op string, retain bool) {
	publishes := scope == dsl.Publish || scope == dsl.PublishSys || scope == dsl.PublishRetained
	switch {
	case publishes != d.oneIn(8):
		return request.Publish, (scope == dsl.PublishRetained) != d.oneIn(4)
	case (scope == dsl.SubscribeFilter) != d.oneIn(4):
		return request.Subscribe, false
	}
	return request.Receive, false
}

func (d *draw) topic(filter bool) string {
	if filter && d.oneIn(2) {
		d.levels[d.IntN(len(d.levels))] = "+"
	}
	if filter && d.oneIn(2) {
		d.levels = append(d.levels[:d.IntN(len(d.levels)+1)], "#")
	}
	return strings.Join(d.levels, "/")
}
