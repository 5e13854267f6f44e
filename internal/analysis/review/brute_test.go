package review

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/analysistest"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/program/request"
)

var seeds = flag.Int("seeds", 16, "policies to compare with brute force")

// A world is a random policy and users file, with every request of every client over its words.
type world struct {
	*testing.T
	*analysistest.Case
	policy *analysis.Policy
	users  map[string]usersfile.User
	engine *decide.Engine // with the users
	trials []trial
	sample trial // which may be one that cannot connect
}

// A trial is a client that may connect, before the users file has added to it.
type trial struct {
	decide.Identity
	client   *decide.Client
	plain    bool // it has no traits of its own
	requests []request.Request
}

func eachWorld(t *testing.T, check func(w *world)) {
	t.Helper()
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			if seed%3 == 0 { // as in a large policy
				defer index.ForceClientIndexes(0)()
			}
			if seed%2 == 0 { // likewise
				defer func(usual int) { longList = usual }(longList)
				longList = int(seed % 4)
			}
			w := &world{T: t, Case: analysistest.NewCase(seed), users: map[string]usersfile.User{}}
			text := analysistest.Text(w.Rules)
			t.Log(text, w.MissingElse)
			w.policy, w.engine = analysistest.Load(t, w.MissingElse, text), w.Engine(t, w.Rules)
			for id, requests := range w.Requests(w.Rules) {
				if !w.Small && w.OneIn(2) {
					if w.OneIn(2) {
						w.list(id.User, usersfile.User{Tags: id.Tags, Groups: id.Groups, Attributes: id.Attributes})
					}
					id.Tags, id.Groups, id.Attributes = nil, nil, nil
				}
				w.trials = append(w.trials, trial{id, w.engine.Client(id), len(id.Tags)+len(id.Groups)+len(id.Attributes) == 0, requests})
			}
			for _, name := range []string{"a", "ab", "u", "a/b", "$a"} {
				if w.Small && !w.OneIn(3) {
					w.list(name, usersfile.User{
						Tags: gen.Pick(w.Gen, nil, []string{"T"}), Groups: gen.Pick(w.Gen, nil, []string{"T"}, []string{"a", "u"}),
						Attributes: gen.Pick(w.Gen, nil, map[string]string{"k": "a"}, map[string]string{"k": "u"}),
					})
				}
			}
			t.Log(w.users)
			w.sample = w.trials[len(w.trials)/2]
			w.trials = slices.DeleteFunc(w.trials, func(tr trial) bool { return !tr.client.Connect().Allowed() })
			check(w)
		})
	}
}

func (w *world) list(name string, u usersfile.User) {
	w.users[name] = u
	w.engine.SetUser(name, decide.User(u))
}

func (w *world) review() *Review { return New(analysistest.WithUsers(w.policy, w.users), Options{}) }

// works fails unless an engine with the users file admits the client and allows the request.
func (w *world) works(req request.Request) {
	w.Helper()
	c := w.engine.Client(req.Identity())
	require.True(w, c.Connect().Allowed(), "%+v", req)
	require.True(w, req.Op == dsl.Connect.String() || req.Ask(c).Allowed(), "%+v", req)
}

func matches(filter, name string) bool {
	levels := topic.Levels{Text: name}
	return levels.SplitName() && (name[0] != '$' || filter[0] == '$') && covers(filter, name)
}

// topics returns the trial's topics in a filter, or "" for an operation without topics.
func (tr trial) topics(filter string) (names []string) {
	if filter == "" {
		return []string{""}
	}
	for _, req := range tr.requests {
		if matches(filter, req.Topic) {
			names = append(names, req.Topic)
		}
	}
	return slices.Compact(names)
}

// gets is the meaning of a question, on one of its topics.
func gets(c *decide.Client, asked request.Request, name string) bool {
	if asked.Op == dsl.Connect.String() {
		return c.Connect().Allowed()
	}
	if asked.Op == request.Subscribe {
		_, refused := c.RefusesFilter(asked.Topic)
		return !refused && c.Receive(name).Allowed()
	}
	asked.Topic = name
	return asked.Ask(c).Allowed()
}

func (w *world) questions() []request.Request {
	filters := []string{"#", "+", "a/#", "a/+", "a/b", "+/a", "a/u", "$SYS/#", "$a/#", "/#", "+/+/#"}
	for _, r := range w.policy.Rules {
		filters = append(filters, patternOf(r))
	}
	questions := []request.Request{{Op: dsl.Connect.String()}}
	for range 5 {
		q := request.Request{Op: request.Publish, Topic: gen.Pick(w.Gen, filters...), Retain: w.OneIn(2)}
		if w.policy.Has(dsl.Subscribe) {
			q.Op, q.Retain = gen.Pick(w.Gen, request.Receive, request.Subscribe), false
		}
		questions = append(questions, q)
	}
	return questions
}

func TestWhoAgainstBruteForce(t *testing.T) {
	seen := map[string]int{}
	eachWorld(t, func(w *world) {
		for _, asked := range w.questions() {
			r := w.review()
			found, err := r.Who(asked)
			require.NoError(w, err)
			for _, h := range found.Holders {
				w.works(h.Example)
				c := w.engine.Client(h.Example.Identity())
				require.True(w, gets(c, asked, h.Example.Topic))
				require.True(w, !asked.HasTopic() || matches(asked.Topic, h.Example.Topic), "%+v %+v", asked, h)
				require.Equal(w, h.Kind == Supplied, h.Needs.hasTraits(), "%+v %+v", asked, h)
				require.True(w, h.Kind == Supplied || h.Kind == r.KindOf(h.Example.User))
				require.True(w, h.Denied == "" || matches(asked.Topic, h.Denied) && !gets(c, asked, h.Denied))
				for _, name := range w.sample.topics(asked.Topic) {
					require.True(w, h.Coverage != decide.CoverageFull || gets(c, asked, name), "%+v %+v %s", asked, h, name)
				}
				seen[string(h.Kind)+" "+h.Coverage.String()]++
				if h.Needs.ClientID != "" {
					seen["id"]++
				}
			}
			seen["doubt"] += len(found.Doubts)
			seen["stop"] += len(found.Stops)
			for _, tr := range w.trials {
				w.checkTold(r, asked, found, tr)
			}
		}
	})
	t.Log(seen)
	for _, key := range []string{"listed full", "listed partial", "named partial", "anonymous full", "unlisted partial", "supplied full", "id", "stop"} {
		assert.Positive(t, seen[key], key)
	}
	assert.Less(t, seen["doubt"], seen["listed full"]+seen["listed partial"])
}

// checkTold fails if a client can do what the answer leaves out.
func (w *world) checkTold(r *Review, asked request.Request, found Holders, tr trial) {
	kind := r.KindOf(tr.User)
	own := slices.DeleteFunc(slices.Clone(found.Holders), func(h Holder) bool {
		return tr.plain && (h.Kind != kind || kind != Unlisted && h.Example.User != tr.User)
	})
	if slices.ContainsFunc(found.Doubts, func(d Doubt) bool { return !tr.plain || d.Kind == kind && (kind == Unlisted || d.User == tr.User) }) {
		return
	}
	for _, h := range own {
		if tr.plain && h.Denied != "" && gets(tr.client, asked, h.Denied) {
			w.Fatalf("%+v: %+v gets %q, which is said to be denied", asked, tr.Identity, h.Denied)
		}
	}
	if bare := tr.Identity; !tr.plain && kind == Unlisted && !slices.ContainsFunc(own, func(h Holder) bool { return h.Kind == Supplied }) {
		bare.Tags, bare.Groups, bare.Attributes = nil, nil, nil
		c := w.engine.Client(bare)
		for _, name := range tr.topics(asked.Topic) {
			if gets(tr.client, asked, name) && (!c.Connect().Allowed() || !gets(c, asked, name)) {
				w.Fatalf("%+v: %+v gets %q by its traits, but the answer is %+v", asked, tr.Identity, name, found)
			}
		}
	}
	var only *decide.Client // if the answer shows just the usual connection, no other gets more
	if tr.plain && kind != Unlisted && len(own) == 1 && own[0].Needs.ClientID+own[0].Needs.Address == "" {
		only = w.engine.Client(own[0].Example.Identity())
	}
	for _, name := range tr.topics(asked.Topic) {
		if gets(tr.client, asked, name) && (len(own) == 0 || only != nil && !gets(only, asked, name)) {
			w.Fatalf("%+v: %+v gets %q, but the answer is %+v", asked, tr.Identity, name, found)
		}
	}
}

func TestAccessAgainstBruteForce(t *testing.T) {
	seen := map[Needing]int{}
	eachWorld(t, func(w *world) {
		answers := map[string]Access{}
		for _, tr := range w.trials {
			a, ok := answers[tr.User]
			if !ok && len(answers) == 8 {
				continue
			} else if !ok {
				a = w.review().Access(tr.User)
				answers[tr.User] = a
				for _, g := range a.Grants {
					if seen[g.When]++; g.When != Stopped {
						w.works(g.Example)
					}
					require.Equal(w, g.When == Traited, g.Needs.hasTraits(), "%+v", g)
					seen["except"] += len(g.Except)
					if g.Other != nil {
						seen["more"]++
						w.works(g.Other.Example)
					}
				}
				seen["refusal"] += len(a.Refusals)
			}
			if len(a.Doubts) == 0 {
				w.checkListed(a, tr)
			}
		}
	})
	t.Log(seen)
	for _, key := range []Needing{Usual, Chosen, Traited, "except", "refusal", "more"} {
		assert.Positive(t, seen[key], key)
	}
}

func (e Extent) has(name string) bool {
	other := strings.HasPrefix(name, "$") && e.Rule.Topic == ""
	return len(e.Filters) == 0 || other || slices.ContainsFunc(e.Filters, func(filter string) bool { return matches(filter, name) })
}

// checkListed fails if a client gets what no grant stands for, or if the list of its usual
// connection is not just what that gets.
func (w *world) checkListed(a Access, tr trial) {
	usual := w.engine.Client(a.Client.Identity())
	for _, req := range tr.requests {
		if req.Op == dsl.Connect.String() || req.Op == request.Subscribe || req.Retain || req.Ask(usual).Reason() == decide.ReasonInvalid {
			continue
		}
		d, promised := req.Ask(usual), false
		allowed := d.Allowed() && usual.Connect().Allowed()
		for _, g := range a.Grants {
			if g.When == Usual && g.Example.Op == req.Op && g.has(req.Topic) {
				excepted := slices.ContainsFunc(g.Except, func(e Extent) bool { return e.has(req.Topic) })
				if promised = promised || g.Rule.Name == d.Rule(); !allowed && !g.Partial && !excepted && !strings.HasPrefix(req.Topic, "$") {
					// Only a grant's own rivals are its exceptions, and they are all that can deny within it.
					w.Fatalf("%+v is denied to %+v, but is in %+v", req, a.Client, g)
				}
			}
		}
		if allowed && !promised {
			w.Fatalf("%+v is allowed to %+v, but is not in %+v", req, a.Client, a.Grants)
		}
		if d = req.Ask(tr.client); d.Allowed() && !allowed && !slices.ContainsFunc(a.Grants, func(g Grant) bool {
			if !tr.plain {
				return g.When == Chosen || g.When == Traited && g.Rule.Name == d.Rule()
			}
			return g.When == Chosen && g.Rule.Name == d.Rule() && (g.Other != nil || req.Ask(w.engine.Client(g.Example.Identity())).Allowed())
		}) {
			w.Fatalf("%+v is allowed to %+v, but is not in %+v", req, tr.Identity, a.Grants)
		}
	}
}
