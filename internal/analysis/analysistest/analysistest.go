// Package analysistest makes policies, and requests enough to check by brute force
// what the analysis proves about them.
package analysistest

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/program/request"
)

// A Case is a random policy. Most have so few words that their rules meet all the
// time, and that every request over those words can be tried. One in four is from
// package gen, and comes with a sample of requests. Half of each kind use the whole
// language.
type Case struct {
	*gen.Gen
	Rules       []*dsl.Rule
	MissingElse decide.MissingElse
	Small       bool

	base    dsl.Scope // Publish or Subscribe
	regexes bool
	extras  *extras // of a small case, or nil
	named   int
}

// NewCase returns the case for a seed.
func NewCase(seed uint64) *Case {
	c := &Case{Gen: gen.New(seed, nil), Small: seed%4 != 0, base: dsl.Publish}
	if c.OneIn(5) {
		c.MissingElse = decide.Opposite
	}
	extended := seed/4%2 == 1
	if !c.Small {
		if extended {
			c.Extended()
			c.base = gen.Pick(c.Gen, dsl.Publish, dsl.Subscribe)
		}
		c.Rules = c.Policy(c.base)
		return c
	}
	if extended {
		c.extras = c.newExtras()
	}
	c.regexes = c.OneIn(4)
	for range 2 + c.Intn(7) {
		c.Rules = append(c.Rules, c.NewRule())
	}
	return c
}

// NewRule returns one more rule of the case's kind.
func (c *Case) NewRule() *dsl.Rule {
	if !c.Small {
		return c.Rule(c.base)
	}
	c.named++
	r := &dsl.Rule{Name: fmt.Sprintf("%c%d", 'A'+c.Intn(26), c.named), Priority: int32(c.Intn(3)), Scope: dsl.Publish}
	switch c.Intn(10) {
	case 0:
		r.Scope = dsl.Connect
	case 1, 2:
		r.Scope, r.Topic = dsl.PublishSys, gen.Pick(c.Gen, "", "#", "+", "+/a", "$SYS/#", "$SYS/+")
	default:
		r.Topic = gen.Pick(c.Gen, "", "#", "#", "+", "+/#", "+/+", "+/+/#", "a", "a/#", "a/#", "a/+", "a/b", "+/a", "+/ab/#",
			"/#", "/+", "$a/#", "$SYS/a")
	}
	if c.extras != nil {
		c.rescope(r)
	}
	for range gen.Pick(c.Gen, 0, 1, 1, 1, 1, 2, 3) {
		r.Branches = append(r.Branches, dsl.Branch{If: c.Cond(r, c.Intn(3)), Then: gen.Pick(c.Gen, dsl.Allow, dsl.Allow, dsl.Deny)})
	}
	if len(r.Branches) == 0 || c.OneIn(5) {
		r.Else = gen.Pick(c.Gen, dsl.Allow, dsl.Deny)
	}
	return r
}

// Cond returns a small condition for r, at most depth operators deep.
func (c *Case) Cond(r *dsl.Rule, depth int) *dsl.Cond {
	who := func() dsl.Who { return gen.Pick(c.Gen, dsl.User, dsl.User, dsl.ClientID) }
	switch kind := c.Intn(8); {
	case c.OneIn(4):
		return &dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{c.Cond(r, depth)}}
	case depth > 0:
		return &dsl.Cond{Op: gen.Pick(c.Gen, dsl.OpAnd, dsl.OpOr), Args: []*dsl.Cond{c.Cond(r, depth-1), c.Cond(r, c.Intn(depth))}}
	case c.extras != nil && !c.OneIn(3):
		return c.extraTest(r)
	case kind < 3 && hasPositions(r):
		test := &dsl.Cond{Op: dsl.OpPosition, Level: gen.Pick[int32](c.Gen, 1, 2, 2, 2, 3)}
		for range gen.Pick(c.Gen, 1, 1, 2) {
			test.Parts = append(test.Parts, gen.Pick(c.Gen, dsl.Part{Who: who()}, dsl.Part{Who: who()}, dsl.Part{Text: "a"}))
		}
		return test
	case kind == 3 && c.regexes:
		return &dsl.Cond{Op: dsl.OpRegex, Who: who(), Text: gen.Pick(c.Gen, "^a", "b$", "^a+$")}
	case kind < 6:
		return &dsl.Cond{Op: dsl.OpIs, Who: who(), Text: gen.Pick(c.Gen, "a", "a", "b", "", "a/b")}
	}
	return &dsl.Cond{Op: gen.Pick(c.Gen, dsl.OpHas, dsl.OpInGroup), Text: "T"}
}

// Text returns rules in the canonical layout.
func Text(rules []*dsl.Rule) string {
	var b strings.Builder
	for _, r := range rules {
		fmt.Fprintln(&b, r)
	}
	return b.String()
}

// Load returns the policy in text, as the file "a.lot".
func Load(tb testing.TB, missingElse decide.MissingElse, text string) *analysis.Policy {
	tb.Helper()
	p, err := analysis.Load(missingElse, decide.File{Name: "a.lot", Data: []byte(text)})
	require.NoError(tb, err)
	return p
}

// Engine returns an engine with these rules, read as the case's are.
func (c *Case) Engine(tb testing.TB, rules []*dsl.Rule) *decide.Engine {
	tb.Helper()
	e := decide.New(decide.WithMissingElse(c.MissingElse))
	require.NoError(tb, e.Load("a.lot", []byte(Text(rules))))
	return e
}

// Reference returns the reference evaluator's answer to a request.
func (c *Case) Reference(rules []*dsl.Rule, req request.Request) fuzz.Answer {
	ref, id := fuzz.NewReference(rules, c.MissingElse == decide.Opposite), fuzz.Identity(req.Identity())
	switch req.Op {
	case request.Publish:
		if req.Retain {
			return ref.PublishRetained(id, req.Topic)
		}
		return ref.Publish(id, req.Topic)
	case request.Subscribe:
		if c.Small {
			return ref.Subscribe(id, req.Topic)
		}
		// The reference can take hours over the coverage, so it judges only the form.
		e := decide.New(decide.WithMissingElse(c.MissingElse))
		if err := e.Load("a.lot", []byte(Text(Ordinary(rules)))); err != nil {
			panic(err)
		}
		a := req.Answer(req.Ask(e.Client(req.Identity())))
		if refusal, refused := ref.RefusesFilter(id, req.Topic); refused && a.Coverage != "none" {
			return refusal
		}
		return fuzz.Answer{Allowed: a.Allowed, Reason: a.Reason, Rule: a.Rule, Coverage: a.Coverage}
	case request.Receive:
		return ref.Receive(id, req.Topic)
	}
	scope, _ := dsl.ParseScope(req.Op)
	return ref.Can(id, scope)
}

// Requests yields clients, each with its requests, which lack the client's fields.
// A sample is aimed at the rules given.
func (c *Case) Requests(rules []*dsl.Rule) iter.Seq2[decide.Identity, []request.Request] {
	if c.extras != nil {
		return c.allExtraRequests
	} else if c.Small {
		return allRequests
	}
	reviewed := len(Ordinary(rules)) < len(rules)
	return func(yield func(decide.Identity, []request.Request) bool) {
		for range 100 {
			id := c.Identity()
			var requests []request.Request
			for _, scope := range gen.PlainScopes {
				requests = append(requests, request.Request{Op: scope.String()})
			}
			for range 20 {
				topic := c.Topic(rules, id)
				requests = append(requests, request.Request{Op: request.Publish, Topic: topic}, request.Request{Op: request.Receive, Topic: topic})
				if reviewed {
					requests = append(requests, request.Request{Op: request.Publish, Topic: topic, Retain: true},
						request.Request{Op: request.Subscribe, Topic: c.Filter(rules, id)})
				}
			}
			if !yield(decide.Identity(id), requests) {
				return
			}
		}
	}
}

func allRequests(yield func(decide.Identity, []request.Request) bool) {
	for _, user := range []string{"", "a", "b", "ab", "u", "$a", "a/b"} {
		for _, client := range []string{"", "a", "b", "c", "u", "a/b"} {
			requests := []request.Request{{Op: dsl.Connect.String()}}
			add := func(levels ...string) {
				requests = append(requests, request.Request{Op: request.Publish, Topic: strings.Join(levels, "/")})
			}
			levels := []string{"a", "x", user, client, user + client, "a" + user}
			for _, first := range distinct(levels, "", "$a", "$SYS") {
				add(first)
				for _, second := range distinct(levels, "b", "ab") {
					add(first, second)
					for _, third := range distinct(levels[1:4]) {
						add(first, second, third)
					}
				}
			}
			for _, tags := range [][]string{nil, {"T"}} {
				for _, groups := range [][]string{nil, {"T"}} {
					if !yield(decide.Identity{User: user, ClientID: client, Tags: tags, Groups: groups}, requests) {
						return
					}
				}
			}
		}
	}
}

func distinct(texts []string, more ...string) []string {
	all := slices.Concat(texts, more)
	slices.Sort(all)
	return slices.Compact(all)
}

// Grants returns weak rules that let every request come before the scopes that can only refuse.
func Grants() (rules []*dsl.Rule) {
	for _, scope := range []dsl.Scope{dsl.Publish, dsl.PublishSys, dsl.Subscribe, dsl.SubscribeSys} {
		rules = append(rules, &dsl.Rule{Name: "Grant" + scope.String(), Priority: 1000, Scope: scope, Else: dsl.Allow})
	}
	return rules
}

// Ordinary returns the rules that are not of a scope that can only refuse.
func Ordinary(rules []*dsl.Rule) []*dsl.Rule {
	return slices.DeleteFunc(slices.Clone(rules), func(r *dsl.Rule) bool { return analysis.Refuses(r.Scope) })
}

// WithUsers returns p with other users.
func WithUsers(p *analysis.Policy, users analysis.Users) *analysis.Policy {
	with := *p
	with.Users = users
	return &with
}
