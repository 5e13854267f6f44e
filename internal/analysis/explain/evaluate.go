package explain

import (
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An evaluator runs rules for one client and topic, and keeps the first error.
type evaluator struct {
	engine          *decide.Engine
	client          *decide.Client
	request.Request                 // whose topic is a filter without "$share" for subscribe
	known           map[string]bool // by the text of the rules asked
	err             error
}

func (ev *evaluator) candidate(r *analysis.Rule) Candidate {
	c := Candidate{Rule: r, Verdict: r.Otherwise}
	for _, written := range r.Branches {
		b := Branch{Branch: written}
		b.Value = ev.cond(b.If, &b.Tests)
		b.Taken = b.Value == True || b.Value == Unknown && b.Then == dsl.Deny
		if c.Branches = append(c.Branches, b); b.Taken {
			c.Verdict = b.Then
			break
		}
	}
	if r.Scope == dsl.SubscribeFilter && c.Verdict == dsl.Allow && !ev.holdsFilter(r.Topic) {
		c.Verdict, c.TooNarrow = dsl.NoVerdict, true
	}
	return c
}

// cond evaluates every test in c, even those that cannot change its value.
func (ev *evaluator) cond(c *dsl.Cond, tests *[]Test) Truth {
	switch {
	case c.Op == dsl.OpAnd || c.Op == dsl.OpOr:
		all, some := True, False
		for _, arg := range c.Args {
			value := ev.cond(arg, tests)
			all, some = min(all, value), max(some, value)
		}
		if c.Op == dsl.OpOr {
			return some
		}
		return all
	case c.Op == dsl.OpNot && len(c.Args[0].Args) > 0:
		return -ev.cond(c.Args[0], tests)
	}
	value := ev.test(c)
	*tests = append(*tests, Test{c, value})
	return value
}

func (ev *evaluator) test(c *dsl.Cond) Truth {
	r := dsl.Rule{Name: "Test", Scope: dsl.Publish, Branches: []dsl.Branch{{If: c, Then: dsl.Allow}}}
	var held bool
	switch {
	case c.Op == dsl.OpNot:
		return -ev.test(c.Args[0])
	case c.Op == dsl.OpAddress && ev.Address == "":
		return Unknown
	case ev.Op == request.Subscribe:
		r.Scope = dsl.SubscribeFilter
		held = ev.allows(everyTopic + noFilter + r.String())
	case topic.HasRoot(ev.Topic, "$SYS"):
		r.Scope = dsl.PublishSys
		fallthrough
	default:
		held = ev.allows(r.String())
	}
	if held {
		return True
	}
	return False
}

// These rules put a question to SubscribeFilter, beside one of priority 0.
const (
	everyTopic = "DEFINE RULE Plain WITH PRIORITY 1 FOR Subscribe ALLOW\nDEFINE RULE Sys WITH PRIORITY 1 FOR SubscribeSys ALLOW\n"
	noFilter   = "DEFINE RULE Refusal WITH PRIORITY 1 FOR SubscribeFilter DENY\n"
)

// meetsFilter reports whether a pattern shares a topic with the filter.
func (ev *evaluator) meetsFilter(pattern string) bool {
	r := dsl.Rule{Name: "Test", Scope: dsl.SubscribeFilter, Topic: pattern, Else: dsl.Deny}
	return !ev.allows(everyTopic + r.String())
}

// holdsFilter reports whether a pattern matches every topic of the filter.
func (ev *evaluator) holdsFilter(pattern string) bool {
	r := dsl.Rule{Name: "Test", Scope: dsl.SubscribeFilter, Topic: pattern, Else: dsl.Allow}
	return ev.allows(everyTopic + noFilter + r.String())
}

// allows reports whether the client may subscribe to the filter, or else publish on the
// topic, under a policy.
func (ev *evaluator) allows(policy string) bool {
	allowed, ok := ev.known[policy]
	if ok || ev.err != nil {
		return allowed
	}
	if ev.err = ev.engine.Load("test", []byte(policy)); ev.Op == request.Subscribe {
		allowed = ev.client.Subscribe(ev.Topic).Allowed()
	} else {
		// Without a topic no test looks at one, so any will do.
		allowed = ev.client.Publish(cmp.Or(ev.Topic, "any")).Allowed()
	}
	ev.known[policy] = allowed
	return allowed
}

// whyInvalid names what is wrong with a request that the engine found malformed.
func whyInvalid(req request.Request) string {
	switch text := req.Topic; {
	case text == "":
		return "the topic is empty"
	case len(text) > limit.TopicBytes:
		return fmt.Sprintf("the topic is longer than %d bytes", limit.TopicBytes)
	case !utf8.ValidString(text):
		return "the topic is not UTF-8"
	case strings.Contains(text, "\x00"):
		return "the topic holds a NUL"
	case req.Op != request.Subscribe:
		return "a topic name cannot hold + or #; only subscribe takes a filter"
	case topic.Unshare(text) == "":
		return "a shared subscription is $share/GROUP/FILTER, with no wildcard in the group and no second $share"
	}
	return "+ must be a whole level, and # the whole of the last level"
}
