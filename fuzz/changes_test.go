package fuzz

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/gen"
)

// FuzzChanges applies loads, puts, removes, batches and user changes to an
// engine and to a model, and questions clients that are older than the changes. Their
// answers must be those of the reference, and of an engine that has just loaded the rules.
func FuzzChanges(f *testing.F) { trial(changesTrial).fuzz(f) }

func TestChangesAgreeWithModel(t *testing.T) {
	trial(changesTrial).seeded(t, 200, map[string]int{"allow": 10, "deny": 10, "default": 10})
}

// A model is what an engine should hold.
type model struct {
	rules map[string]*dsl.Rule
	users map[string]decide.User

	loaded bool // it has been given rules, if only none
}

func (m *model) clone() model { return model{maps.Clone(m.rules), maps.Clone(m.users), m.loaded} }

func (m *model) names() []string { return slices.Sorted(maps.Keys(m.rules)) }

func (m *model) list() []*dsl.Rule {
	var rules []*dsl.Rule
	for _, name := range m.names() {
		rules = append(rules, m.rules[name])
	}
	return rules
}

func (m *model) put(rules []*dsl.Rule) {
	m.loaded = true
	for _, r := range rules {
		m.rules[r.Name] = r
	}
}

// identity adds to id what the directory says of its user.
func (m *model) identity(id gen.Identity) Identity {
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
	if !g.OneIn(8) { // A rule weighs some hundreds, or thousands with a regular expression.
		defer withRoom(gen.Pick(g, 1<<20, 20_000, 3000), gen.Pick(g, 800, 2500, 0, 1<<20))()
	}
	opposite := g.OneIn(5)
	h := &history{
		model: model{rules: map[string]*dsl.Rule{}, users: map[string]decide.User{}},
		t:     t, g: g, eng: newEngine(opposite), base: gen.Pick(g, dsl.Publish, dsl.Subscribe),
	}
	var clients []*decide.Client
	asked := map[int][]string{} // each client's last topics, whose verdicts it may remember
	for step := range 24 {
		if step < 2 || g.OneIn(6) {
			id := g.Identity()
			if g.OneIn(2) { // so that the directory alone decides
				id.Tags, id.Groups = nil, nil
			}
			h.ids, clients = append(h.ids, id), append(clients, h.eng.Client(decide.Identity(id)))
		}
		before := h.list()
		switch {
		case step == 0 && !g.OneIn(6):
			h.load()
		case g.OneIn(3):
			gen.Pick(g, h.load, h.batch, h.batch, h.userBatch, h.userBatch, h.setUser, h.setUser, h.removeUser, h.replaceUser, h.loadUsers, h.refused)()
		default:
			gen.Pick(g, h.putRules, h.putRival, h.putRival, h.remove, h.remove)()
		}
		rules := h.list()
		ref, fresh := NewReference(rules, opposite), h.fresh(opposite, before)
		changed := slices.DeleteFunc(slices.Concat(before, rules), func(r *dsl.Rule) bool {
			return h.rules[r.Name] == r && slices.Contains(before, r)
		})
		for i, id := range h.ids {
			if g.OneIn(3) {
				continue // some clients sleep through several changes
			}
			c := comparison{t, clients[i], ref, h.identity(id), seen}
			twin := twins{&c, fresh.Client(decide.Identity(c.id))}
			topics := asked[i][:min(len(asked[i]), 4)]
			for _, from := range [][]*dsl.Rule{changed, changed, rules, rules} {
				topics = slices.Insert(topics, 0, g.Topic(from, id))
			}
			asked[i] = topics
			for _, topic := range slices.Backward(topics) {
				if twin.topic(topic); h.base == dsl.Publish {
					c.publish(topic)
				} else {
					c.receive(topic)
				}
			}
			filter, scope := g.Filter(gen.Pick(g, rules, changed), id), gen.Pick(g, gen.PlainScopes...)
			c.subscribe(filter)
			c.can(scope)
			twin.filter(filter)
			twin.agree("connect", "", (*decide.Client).Connect)
		}
	}
}

// withRoom gives every policy, however small, this room for pending changes.
func withRoom(all, newest int) (restore func()) {
	usual := index.Room
	index.Room = func(int) [rank.Layers]int { return [...]int{1: all, 2: newest} }
	return func() { index.Room = usual }
}

// fresh returns an engine that has just loaded the model's rules, having checked that the
// changed one describes itself alike.
func (h *history) fresh(opposite bool, before []*dsl.Rule) *decide.Engine {
	fresh := newEngine(opposite)
	if h.loaded {
		require.NoError(h.t, fresh.Load("fresh.lot", h.g.Text(h.list()...)))
	}
	want, got := fresh.Stats(), h.eng.Stats()
	require.Equal(h.t, want.Rules, got.Rules)
	require.Equal(h.t, want.Fingerprint, got.Fingerprint)
	require.Len(h.t, h.users, got.Users)
	require.Equal(h.t, h.names(), slices.Collect(h.eng.RuleNames()))
	for _, r := range slices.Concat(before, h.list()) {
		if has := h.eng.HasRule(r.Name); has != (h.rules[r.Name] != nil) {
			h.t.Fatalf("HasRule(%q) is %v", r.Name, has)
		}
	}
	if h.loaded && h.g.OneIn(3) {
		return h.exported()
	}
	return fresh
}

// exported returns an engine that has loaded the policy which the changed one writes out, having
// checked what that one shows of its users.
func (h *history) exported() *decide.Engine {
	fileable := true
	for name, want := range h.users {
		got, ok := h.eng.User(name)
		require.True(h.t, ok)
		require.Equal(h.t, slices.Compact(slices.Sorted(slices.Values(want.Tags))), got.Tags)
		require.Equal(h.t, slices.Compact(slices.Sorted(slices.Values(want.Groups))), got.Groups)
		require.True(h.t, maps.Equal(want.Attributes, got.Attributes))
		fileable = fileable && usersfile.Check(name, usersfile.User(want)) == nil
	}
	policy, users, err := h.eng.Export()
	require.Equal(h.t, fileable, err == nil, err)
	copied := decide.New()
	if fileable {
		require.NoError(h.t, copied.LoadUsers(users.Name, users.Data))
		require.Len(h.t, h.users, copied.Stats().Users)
		for name := range h.users {
			want, _ := h.eng.User(name)
			got, _ := copied.User(name)
			require.Equal(h.t, want, got)
		}
	} else {
		for _, name := range h.names() {
			text, _ := h.eng.Rule(name)
			policy.Data = append(policy.Data, text+"\n"...)
		}
	}
	require.NoError(h.t, copied.Load("policy.lot", policy.Data))
	require.Equal(h.t, h.eng.Stats().Fingerprint, copied.Stats().Fingerprint)
	return copied
}

// twins are one client of a changed engine and of a fresh one.
type twins struct {
	*comparison
	fresh *decide.Client
}

func (tw twins) agree(op, arg string, ask func(*decide.Client) decide.Decision) {
	if got, want := ask(tw.client), ask(tw.fresh); answerOf(got) != answerOf(want) || got.Coverage() != want.Coverage() {
		tw.fail(op+" "+strconv.Quote(arg), "after changes %v, %v; after a load %v, %v", got, got.Coverage(), want, want.Coverage())
	}
}

func (tw twins) topic(topic string) {
	tw.agree("publish", topic, func(c *decide.Client) decide.Decision { return c.PublishRetained(topic) })
	tw.agree("receive", topic, func(c *decide.Client) decide.Decision { return c.Receive(topic) })
	for _, scope := range []dsl.Scope{dsl.Publish, dsl.Subscribe} {
		tw.agree("control", topic, func(c *decide.Client) decide.Decision { return c.Control(scope, topic) })
	}
}

func (tw twins) filter(filter string) {
	tw.agree("refuses", filter, func(c *decide.Client) decide.Decision {
		denial, _ := c.RefusesFilter(filter)
		return denial
	})
	// At a work limit, the comparison with the reference has said all that can be.
	_, outOfWork := subscribe(tw.client, filter)
	if _, freshOutOfWork := subscribe(tw.fresh, filter); outOfWork || freshOutOfWork {
		tw.seen[excused]++
		return
	}
	tw.agree("subscribe", filter, func(c *decide.Client) decide.Decision { return c.Subscribe(filter) })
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
	kept, rules := h.clone(), h.someRules()
	h.put(rules)
	h.edited(kept, h.eng.Put("put.lot", h.g.Text(rules...)))
}

func (m *model) hasConnectRules() bool {
	return slices.ContainsFunc(m.list(), func(r *dsl.Rule) bool { return r.Scope == dsl.Connect })
}

// edited checks the engine's answer to puts and removes that the model has made already.
func (h *history) edited(before model, err error) {
	if before.hasConnectRules() && !h.hasConnectRules() {
		require.ErrorIs(h.t, err, decide.ErrLastConnect)
		h.model = before
	} else {
		require.NoError(h.t, err)
	}
}

// putRival puts a rule on the pattern of another, which it may hide, and often at the same
// priority, so that only their names part them.
func (h *history) putRival() {
	if len(h.rules) == 0 {
		return
	}
	r := h.g.Rival(h.rules[gen.Pick(h.g, h.names()...)])
	if _, rest, ok := strings.Cut(r.Topic, "/"); ok && r.Scope == h.base && h.g.OneIn(8) {
		r.Topic = "$CONTROL/" + rest
	}
	kept := h.clone()
	h.put([]*dsl.Rule{r})
	h.edited(kept, h.eng.Put("put.lot", h.g.Text(r)))
}

func (h *history) remove() {
	if len(h.rules) == 0 {
		return
	}
	kept, name := h.clone(), gen.Pick(h.g, h.names()...)
	delete(h.rules, name)
	h.edited(kept, h.eng.Remove(name))
}

// fill adds valid changes to b, and makes them in the model.
func (h *history) fill(b *decide.Batch) (loads bool) {
	if loads = h.g.OneIn(4); loads {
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
			if h.g.OneIn(2) {
				b.Put("put.lot", h.g.Text(rules...))
			} else {
				h.putTrees(b, rules)
			}
			h.put(rules)
		}
	}
	h.editUsers(b)
	return loads
}

func (h *history) putTrees(b *decide.Batch, rules []*dsl.Rule) {
	for _, r := range rules {
		tree := *r
		if tree.Topic == "" {
			tree.Topic = dsl.EveryTopic
		}
		if h.rules[r.Name] == nil {
			b.AddRule(&tree)
		} else {
			b.PutRule(&tree)
		}
	}
}

// editUsers adds changes of single users to b, and makes them in the model.
func (h *history) editUsers(b *decide.Batch) {
	for range h.g.Intn(4) {
		if name, u := h.someFileUser(); h.g.OneIn(3) || notInFiles(name) {
			b.RemoveUser(name)
			delete(h.users, name)
		} else {
			b.SetUser(name, u)
			h.users[name] = u
		}
	}
}

func (h *history) userBatch() {
	var b decide.Batch
	h.editUsers(&b)
	require.NoError(h.t, h.eng.Apply(&b))
}

func (h *history) batch() {
	var b decide.Batch
	kept := h.clone()
	if h.fill(&b) {
		kept = h.model
	}
	h.edited(kept, h.eng.Apply(&b))
}

// refused applies a batch whose last change is bad, which must change nothing.
func (h *history) refused() {
	kept := h.clone()
	var b decide.Batch
	h.fill(&b)
	switch r := h.g.Rule(h.base); h.g.Intn(6) {
	case 0:
		b.Remove("NoSuchRule")
	case 1:
		b.Put("twice.lot", h.g.Text(r, r))
	case 2:
		b.Put("broken.lot", append(h.g.Text(r), "DEFINE RULE Broken WITH"...))
	case 4:
		b.Put("put.lot", h.g.Text(r))
		b.Add("add.lot", h.g.Text(r))
	case 3:
		b.SetUser("a", decide.User{Tags: []string{"Suspended "}})
	default:
		b.LoadUsers("users.json", []byte(`{"users": {"a": {"tag": []}}}`))
	}
	require.Error(h.t, h.eng.Apply(&b))
	h.model = kept
}

func (h *history) someUser() (string, decide.User) {
	return gen.Pick(h.g, h.ids...).User, decide.User{Tags: h.g.Labels(), Groups: h.g.Labels(), Attributes: h.g.Attributes()}
}

// someFileUser returns an entry that a users file takes, though perhaps not under that name.
func (h *history) someFileUser() (string, decide.User) {
	name, u := h.someUser()
	u.Tags, u.Groups = slices.DeleteFunc(u.Tags, notInFiles), slices.DeleteFunc(u.Groups, notInFiles)
	maps.DeleteFunc(u.Attributes, func(key, value string) bool { return notInFiles(key) || notInFiles(value) })
	return name, u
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

// replaceUser removes a listed user, and perhaps adds another before any client has asked again.
func (h *history) replaceUser() {
	if names := slices.Sorted(maps.Keys(h.users)); len(names) > 0 {
		name := gen.Pick(h.g, names...)
		h.eng.RemoveUser(name)
		delete(h.users, name)
	}
	if name := "newcomer" + strconv.Itoa(h.g.Intn(100)); h.g.OneIn(2) {
		h.eng.SetUser(name, decide.User{})
		h.users[name] = decide.User{}
	}
}

func (h *history) loadUsers() {
	require.NoError(h.t, h.eng.LoadUsers("users.json", h.newDirectory()))
}

// newDirectory replaces the model's users, and returns them as a users file.
func (h *history) newDirectory() []byte {
	clear(h.users)
	for range h.g.Intn(4) {
		if name, u := h.someFileUser(); !notInFiles(name) {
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
