package explain

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An evaluator runs rules for one client and topic.
type evaluator struct {
	table *logic.Table
	id    decide.Identity
	topic string // for subscribe, a filter without "$share"
}

func (ev *evaluator) holds(f logic.Formula) bool { return ev.table.Holds(f, ev.id, ev.topic) }

// counts reports whether a rule's pattern lets it give a verdict on the topic.
func (ev *evaluator) counts(r *analysis.Rule, v dsl.Verdict) bool {
	return r.Scope != dsl.SubscribeFilter || ev.holds(ev.table.Topics(r.Rule, v))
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
	if c.Verdict == dsl.Allow && !ev.counts(r, dsl.Allow) {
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

// test is Unknown where it would take a branch that denies, and not one that allows.
func (ev *evaluator) test(c *dsl.Cond) Truth {
	switch {
	case ev.holds(ev.table.Cond(c, dsl.Allow)):
		return True
	case ev.holds(ev.table.Cond(c, dsl.Deny)):
		return Unknown
	}
	return False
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
