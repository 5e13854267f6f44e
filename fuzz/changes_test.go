package fuzz

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/gen"
)

// FuzzChanges applies loads, puts, removes, batches and user changes to an
// engine and to a model, and questions clients that are older than the changes.
func FuzzChanges(f *testing.F) { trial(changesTrial).fuzz(f) }

func TestChangesAgreeWithModel(t *testing.T) {
	trial(changesTrial).seeded(t, 300, map[string]int{"allow": 10, "deny": 10, "default": 10})
}

// A model is what an engine should hold.
type model struct {
	rules map[string]*dsl.Rule
	users map[string]decide.User
}

func (m model) clone() model { return model{maps.Clone(m.rules), maps.Clone(m.users)} }

func (m model) names() []string { return slices.Sorted(maps.Keys(m.rules)) }

func (m model) list() []*dsl.Rule {
	var rules []*dsl.Rule
	for _, name := range m.names() {
		rules = append(rules, m.rules[name])
	}
	return rules
}

func (m model) put(rules []*dsl.Rule) {
	for _, r := range rules {
		m.rules[r.Name] = r
	}
}

// identity adds to id what the directory says of its user.
func (m model) identity(id gen.Identity) Identity {
	u := m.users[id.User]
	attributes := map[string]string{}
	maps.Copy(attributes, id.Attributes)
	maps.Copy(attributes, u.Attributes)
	return Identity{id.User, id.ClientID, slices.Concat(id.Tags, u.Tags), slices.Concat(id.Groups, u.Groups), attributes, id.Address}
}

// A history is an engine and its model, changed in step.
type history struct {
	model
	t    *testing.T
	g    *gen.Gen
	eng  *decide.Engine
	base dsl.Scope
	ids  []gen.Identity
}

func changesTrial(t *testing.T, g *gen.Gen, seen tally) {
	t.Helper()
	defer maybeCollide(g)()
	maybeExtend(g)
	opposite := g.OneIn(5)
	h := &history{
		model: model{map[string]*dsl.Rule{}, map[string]decide.User{}},
		t:     t, g: g, eng: newEngine(opposite), base: gen.Pick(g, dsl.Publish, dsl.Subscribe),
	}
	var clients []*decide.Client
	for step := range 12 {
		if step < 2 || g.OneIn(6) {
			id := g.Identity()
			if g.OneIn(2) { // so that the directory alone decides
				id.Tags, id.Groups = nil, nil
			}
			h.ids, clients = append(h.ids, id), append(clients, h.eng.Client(decide.Identity(id)))
		}
		before := h.list()
		gen.Pick(g, h.load, h.load, h.putRules, h.putRules, h.remove, h.batch, h.batch,
			h.setUser, h.setUser, h.removeUser, h.loadUsers, h.refused)()
		require.Equal(t, h.names(), slices.Sorted(h.eng.RuleNames()))
		require.Len(t, h.users, h.eng.Stats().Users)

		rules := h.list()
		ref := NewReference(rules, opposite)
		for i, id := range h.ids {
			if g.OneIn(3) {
				continue // some clients sleep through several changes
			}
			c := comparison{t, clients[i], ref, h.identity(id), seen}
			for _, from := range [][]*dsl.Rule{before, rules, rules, rules} {
				if h.base == dsl.Publish {
					c.publish(g.Topic(from, id))
				} else {
					c.receive(g.Topic(from, id))
				}
			}
			c.subscribe(g.Filter(rules, id))
			c.can(gen.Pick(g, gen.PlainScopes...))
		}
	}
}

func (h *history) load() {
	rules := h.g.Policy(h.base)
	if h.g.OneIn(12) {
		rules = nil
	}
	require.NoError(h.t, h.eng.Load("load.lot", h.g.Text(rules...)))
	clear(h.rules)
	h.put(rules)
}

// someRules returns a new rule and, more often than not, one that replaces another.
func (h *history) someRules() []*dsl.Rule {
	rules := []*dsl.Rule{h.g.Rule(h.base)}
	if len(h.rules) > 0 && !h.g.OneIn(3) {
		r := h.g.Rule(h.base)
		r.Name = gen.Pick(h.g, h.names()...)
		rules = append(rules, r)
	}
	return rules
}

func (h *history) putRules() {
	rules := h.someRules()
	require.NoError(h.t, h.eng.Put("put.lot", h.g.Text(rules...)))
	h.put(rules)
}

func (h *history) remove() {
	if len(h.rules) == 0 {
		return
	}
	name := gen.Pick(h.g, h.names()...)
	require.NoError(h.t, h.eng.Remove(name))
	require.False(h.t, h.eng.HasRule(name))
	delete(h.rules, name)
}

// fill adds valid changes to b, and makes them in the model.
func (h *history) fill(b *decide.Batch) {
	if h.g.OneIn(4) {
		rules := h.g.Policy(h.base)
		cut := h.g.Intn(len(rules) + 1)
		b.Load("first.lot", h.g.Text(rules[:cut]...))
		b.Load("second.lot", h.g.Text(rules[cut:]...))
		clear(h.rules)
		h.put(rules)
	}
	for range h.g.Intn(5) {
		switch {
		case h.g.OneIn(5):
			b.LoadUsers("users.json", h.newDirectory())
		case len(h.rules) > 0 && h.g.OneIn(2):
			name := gen.Pick(h.g, h.names()...)
			b.Remove(name)
			delete(h.rules, name)
		default:
			rules := h.someRules()
			b.Put("put.lot", h.g.Text(rules...))
			h.put(rules)
		}
	}
}

func (h *history) batch() {
	var b decide.Batch
	h.fill(&b)
	require.NoError(h.t, h.eng.Apply(&b))
}

// refused applies a batch whose last change is bad, which must change nothing.
func (h *history) refused() {
	kept := h.clone()
	var b decide.Batch
	h.fill(&b)
	switch r := h.g.Rule(h.base); h.g.Intn(4) {
	case 0:
		b.Remove("NoSuchRule")
	case 1:
		b.Put("twice.lot", h.g.Text(r, r))
	case 2:
		b.Put("broken.lot", append(h.g.Text(r), "DEFINE RULE Broken WITH"...))
	default:
		b.LoadUsers("users.json", []byte(`{"users": {"a": {"tag": []}}}`))
	}
	require.Error(h.t, h.eng.Apply(&b))
	h.model = kept
}

func (h *history) someUser() (string, decide.User) {
	return gen.Pick(h.g, h.ids...).User, decide.User{Tags: h.g.Labels(), Groups: h.g.Labels(), Attributes: h.g.Attributes()}
}

func (h *history) setUser() {
	name, u := h.someUser()
	h.eng.SetUser(name, u)
	h.users[name] = u
}

func (h *history) removeUser() {
	name := gen.Pick(h.g, h.ids...).User
	h.eng.RemoveUser(name)
	delete(h.users, name)
}

func (h *history) loadUsers() {
	require.NoError(h.t, h.eng.LoadUsers("users.json", h.newDirectory()))
}

// newDirectory replaces the model's users, and returns them as a users file.
func (h *history) newDirectory() []byte {
	clear(h.users)
	for range h.g.Intn(4) {
		name, u := h.someUser()
		u.Tags, u.Groups = slices.DeleteFunc(u.Tags, notInFiles), slices.DeleteFunc(u.Groups, notInFiles)
		maps.DeleteFunc(u.Attributes, func(key, value string) bool { return notInFiles(key) || notInFiles(value) })
		if !notInFiles(name) {
			h.users[name] = u
		}
	}
	return usersFile(h.t, h.users)
}

// notInFiles reports whether a users file refuses a generated name.
func notInFiles(name string) bool {
	return !utf8.ValidString(name) || strings.ContainsAny(name, "\x00\n") || strings.TrimSpace(name) != name
}

func usersFile(tb testing.TB, users map[string]decide.User) []byte {
	tb.Helper()
	type entry struct {
		Tags       []string          `json:"tags,omitempty"`
		Groups     []string          `json:"groups,omitempty"`
		Attributes map[string]string `json:"attributes,omitempty"`
	}
	entries := map[string]entry{}
	for name, u := range users {
		entries[name] = entry(u)
	}
	data, err := json.Marshal(map[string]map[string]entry{"users": entries})
	require.NoError(tb, err)
	return data
}
