package explain

import (
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/analysis"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/limit"
	"github.com/topicacl/topicacl/internal/program/request"
)

// An evaluator runs rules for one client and topic, and keeps the first error.
type evaluator struct {
	engine *decide.Engine
	client *decide.Client
	topic  string          // or "" in a scope without topics
	known  map[string]bool // by the text of a test
	err    error
}

func (ev *evaluator) candidate(r *analysis.Rule) Candidate {
	c := Candidate{Rule: r, Verdict: r.Otherwise}
	for _, written := range r.Branches {
		b := Branch{Branch: written}
		b.Held = ev.cond(b.If, &b.Tests)
		if c.Branches = append(c.Branches, b); b.Held {
			c.Verdict = b.Then
			break
		}
	}
	return c
}

// cond evaluates every test in c, even those that cannot change its value.
func (ev *evaluator) cond(c *dsl.Cond, tests *[]Test) bool {
	switch {
	case c.Op == dsl.OpAnd || c.Op == dsl.OpOr:
		all, some := true, false
		for _, arg := range c.Args {
			held := ev.cond(arg, tests)
			all, some = all && held, some || held
		}
		return all || some && c.Op == dsl.OpOr
	case c.Op == dsl.OpNot && len(c.Args[0].Args) > 0:
		return !ev.cond(c.Args[0], tests)
	}
	held := ev.test(c)
	*tests = append(*tests, Test{c, held})
	return held
}

func (ev *evaluator) test(c *dsl.Cond) bool {
	text := c.String()
	held, ok := ev.known[text]
	if ok || ev.err != nil {
		return held
	}
	r := dsl.Rule{Name: "Test", Scope: dsl.Publish, Branches: []dsl.Branch{{If: c, Then: dsl.Allow}}}
	if topic.HasRoot(ev.topic, "$SYS") {
		r.Scope = dsl.PublishSys
	}
	ev.err = ev.engine.Load("test", []byte(r.String()))
	// Without a topic no test looks at one, so any will do.
	ev.known[text] = ev.client.Publish(cmp.Or(ev.topic, "any")).Allowed()
	return ev.known[text]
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
