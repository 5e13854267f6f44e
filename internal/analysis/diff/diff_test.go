package diff_test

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
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/analysis/diff"
	"github.com/topicacl/topicacl/internal/analysis/logic"
)

var policies = flag.Uint64("policies", 80, "how many random pairs of policies to check by brute force")

func compare(t *testing.T, missingElse decide.MissingElse, before, after string, opts diff.Options) diff.Report {
	t.Helper()
	report := diff.Compare(analysistest.Load(t, missingElse, before), analysistest.Load(t, missingElse, after), opts)
	return report
}

// edit returns the rules with one small change, which often changes no verdict.
func edit(c *analysistest.Case, rules []*dsl.Rule) []*dsl.Rule {
	rules = slices.Clone(rules)
	i := c.Intn(len(rules))
	r := *rules[i]
	r.Branches, rules[i] = slices.Clone(r.Branches), &r
	switch kind := c.Intn(7); {
	case kind == 0 && len(rules) > 1:
		return slices.Delete(rules, i, i+1)
	case kind == 1:
		return append(rules, c.NewRule())
	case kind == 2:
		r.Else = analysis.Opposite(r.Else)
	case kind == 3 && len(r.Branches) > 0:
		b := &r.Branches[c.Intn(len(r.Branches))]
		b.If = &dsl.Cond{Op: dsl.OpOr + dsl.Op(c.Intn(2)), Args: []*dsl.Cond{b.If, c.Cond(&r, 1)}}
	case kind == 4 && strings.HasSuffix(r.Topic, "/#") && r.Topic != "/#" && c.Small:
		parent := r
		parent.Name, parent.Topic = r.Name+"p"+fmt.Sprint(c.Intn(1e6)), strings.TrimSuffix(r.Topic, "/#")
		if r.Topic = parent.Topic + "/+/#"; c.OneIn(2) {
			return append(rules, &parent)
		}
	default:
		r.Priority = int32(c.Intn(4))
	}
	return rules
}

// TestAgainstBruteForce checks that no request contradicts "equivalent", and that the
// reference evaluator agrees with each change.
func TestAgainstBruteForce(t *testing.T) {
	results := map[string]uint64{}
	for seed := range *policies {
		c := analysistest.NewCase(seed)
		edited := edit(c, c.Rules)
		for c.OneIn(3) {
			edited = edit(c, edited)
		}
		before, after := analysistest.Text(c.Rules), analysistest.Text(edited)
		report := compare(t, c.MissingElse, before, after, diff.Options{})
		context := fmt.Sprintf("seed %d\n%s\n%s", seed, before, after)

		for _, change := range report.Changes {
			if change.Note == "" {
				allowing, denying := c.Reference(c.Rules, change.Request), c.Reference(edited, change.Request)
				if change.Gained {
					allowing, denying = denying, allowing
				}
				require.Equal(t, change.Partial, allowing.Coverage == "partial", context)
				require.Equal(t, !change.Partial, allowing.Allowed, context)
				require.Contains(t, []string{"rule", "default"}, denying.Reason, context)
				require.False(t, denying.Allowed, context)
				results[analysis.Review(change.Request).String()]++
			}
		}
		switch {
		case len(report.Changes) > 0:
			results["different"]++
			continue
		case len(report.Doubts) > 0:
			results["unknown"]++
			continue
		}
		results["equivalent"]++
		oldEngine, newEngine := c.Engine(t, c.Rules), c.Engine(t, edited)
		for id, requests := range c.Requests(slices.Concat(c.Rules, edited)) {
			a, b := oldEngine.Client(id), newEngine.Client(id)
			require.Equal(t, a.Connect().Allowed(), b.Connect().Allowed(), context)
			for _, req := range requests {
				if req.Ask(a).Coverage() != req.Ask(b).Coverage() {
					require.Failf(t, "not equivalent", "%+v %+v\n%s", id, req, context)
				}
			}
		}
	}
	t.Log(results)
	assert.Greater(t, results["different"], *policies/4)
	assert.Greater(t, results["equivalent"], *policies/4)
	assert.Positive(t, min(results["PublishRetained"], results["SubscribeFilter"]))
	assert.Less(t, results["unknown"], *policies/25)
}

// TestLayoutIsNoChange gives the search no reserve, since it should not be needed.
func TestLayoutIsNoChange(t *testing.T) {
	for seed := range uint64(100) {
		c := analysistest.NewCase(4 * seed)
		var moved []*dsl.Rule
		for i, r := range slices.Backward(c.Rules) {
			renamed := *r
			renamed.Name = fmt.Sprint("N", len(c.Rules)-i)
			if renamed.Priority < 10 {
				renamed.Priority = 20*r.Priority + 5
			}
			moved = append(moved, &renamed)
		}
		assert.Zero(t, compare(t, c.MissingElse, analysistest.Text(c.Rules), string(c.Text(moved...)), diff.Options{Work: 1}), "seed %d", seed)
	}
}

// policy expands lines of the form "PRIORITY SCOPE ... BODY" into rules R1, R2 and so on.
func policy(lines ...string) string {
	var b strings.Builder
	for i, line := range lines {
		priority, rest, _ := strings.Cut(line, " ")
		fmt.Fprintf(&b, "DEFINE RULE R%d WITH PRIORITY %s FOR %s\n", i+1, priority, rest)
	}
	return b.String()
}

func TestChanges(t *testing.T) {
	for name, c := range map[string]struct {
		before, after string
		want          []string
	}{
		"a split pattern": {
			policy(`1 Subscribe TO TOPIC "a/#" ALLOW`),
			policy(`1 Subscribe TO TOPIC "a" ALLOW`, `2 Subscribe TO TOPIC "a/+/#" ALLOW`), nil,
		},
		"the parent of #": {
			policy(`1 Subscribe TO TOPIC "a/#" ALLOW`), policy(`1 Subscribe TO TOPIC "a/+/#" ALLOW`),
			[]string{"lost receive a user=someone"},
		},
		"other $ topics": {
			policy(`1 Publish TO TOPIC "#" ALLOW`), policy(`1 Publish ALLOW`),
			[]string{"gained publish $x user=someone"},
		},
		"a grant of $CONTROL below one without a topic": {
			policy(`1 Subscribe ALLOW`), policy(`1 Subscribe ALLOW`, `2 Subscribe TO TOPIC "$CONTROL/#" IF USER IS "eve" THEN ALLOW`),
			[]string{"gained receive $CONTROL/x user=eve, in Mosquitto"},
		},
		"a grant of $CONTROL below a deny": {
			policy(`1 Publish DENY`), policy(`1 Publish DENY`, `2 Publish TO TOPIC "$CONTROL/#" ALLOW`), nil,
		},
		"the plugin's own $CONTROL topics": {
			policy(`1 Publish ALLOW`), policy(`1 Publish ALLOW`, `2 Publish TO TOPIC "$CONTROL/topicacl/v1" DENY`), nil,
		},
		"a deny that keeps other plugins from allowing": {
			policy(`1 Publish TO TOPIC "$CONTROL/a" ALLOW`, `2 Publish DENY`), policy(`1 Publish TO TOPIC "$CONTROL/a" ALLOW`),
			[]string{"gained publish $CONTROL/x user=someone, in Mosquitto"},
		},
		"the same where no rule names $CONTROL": {
			policy(`1 Publish TO TOPIC "a" ALLOW`, `2 Publish DENY`), policy(`1 Publish TO TOPIC "a" ALLOW`), nil,
		},
		"the Sys twin": {policy(`1 Publish TO TOPIC "$SYS/#" ALLOW`), policy(`1 PublishSys ALLOW`), nil},
		"a tie": {
			policy(`1 ShellCommand ALLOW`, `2 ShellCommand IF USER HAS T THEN DENY`),
			policy(`1 ShellCommand ALLOW`, `1 ShellCommand IF USER HAS T THEN DENY`),
			[]string{"lost ShellCommand user=someone tag=T"},
		},
		"a deny for one of two users": {
			policy(`2 Publish IF USER IS "a" OR USER IS "b" THEN ALLOW`),
			policy(`2 Publish IF USER IS "a" OR USER IS "b" THEN ALLOW`, `1 Publish TO TOPIC "t" IF USER IS "b" THEN DENY`),
			[]string{"lost publish t user=b"},
		},
		"blockers that only one side has": {
			policy(`1 Connect IF USER HAS A THEN DENY`, `1 Connect IF NOT USER HAS B THEN DENY`, `1 Connect IF NOT USER HAS C THEN DENY`,
				`1 Connect IF NOT USER HAS D THEN DENY`, `1 Connect IF NOT USER HAS A AND USER HAS C THEN DENY`, `8 Connect IF NOT USER HAS E THEN ALLOW`),
			policy(`1 Connect IF USER HAS A THEN DENY`, `1 Connect IF NOT USER HAS B THEN DENY`, `1 Connect IF NOT USER HAS C THEN DENY`,
				`1 Connect IF NOT USER HAS D THEN DENY`, `9 Connect IF NOT USER HAS F THEN ALLOW`),
			[]string{"gained Connect user=someone tag=B tag=C tag=D"},
		},
		"a name and its level": {
			policy(`1 Publish TO TOPIC "+" IF USER IS "a" AND USER IS TOPIC POSITION 1 THEN ALLOW`),
			policy(`1 Publish TO TOPIC "a" IF USER IS "a" THEN ALLOW`), nil,
		},
		"the same regexes, regrouped": {
			policy(`1 Connect IF USER MATCHES REGEX "^a" AND (USER MATCHES REGEX "^b" OR USER HAS T) THEN ALLOW`),
			policy(`1 Connect IF USER MATCHES REGEX "^a" AND USER MATCHES REGEX "^b" THEN ALLOW`,
				`1 Connect IF USER MATCHES REGEX "^a" AND USER HAS T THEN ALLOW`), nil,
		},
		"other regexes": {
			policy(`1 Connect IF USER MATCHES REGEX "^a+$" THEN ALLOW`), policy(`1 Connect IF USER MATCHES REGEX "^aa*$" THEN ALLOW`),
			[]string{"doubt R1", "doubt R1"},
		},
		"a prefix in halves": {
			policy(`1 ShellCommand IF ADDRESS IN "10.0.0.0/8" THEN ALLOW`),
			policy(`1 ShellCommand IF ADDRESS NOT IN "10.0.0.0/9" AND ADDRESS NOT IN "10.128.0.0/9" THEN DENY ELSE ALLOW`), nil,
		},
		"a wider prefix to deny": {
			policy(`1 ShellCommand IF ADDRESS IN "10.0.0.0/9" THEN DENY ELSE ALLOW`), policy(`1 ShellCommand IF ADDRESS IN "10.0.0.0/8" THEN DENY ELSE ALLOW`),
			[]string{"lost ShellCommand user=someone address=10.128.0.0"},
		},
		"only an unknown address": {
			policy(`1 ShellCommand ALLOW`), policy(`1 ShellCommand IF ADDRESS IN "0.0.0.0/0" OR ADDRESS IN "::/0" THEN ALLOW`),
			[]string{"lost ShellCommand user=someone, with no address"},
		},
		"a prefix without its separator": {
			policy(`1 ShellCommand IF CLIENTID IS USER OR CLIENTID STARTS WITH USER + ":" THEN ALLOW`), policy(`1 ShellCommand IF CLIENTID STARTS WITH USER THEN ALLOW`),
			[]string{"gained ShellCommand user=someone client-id=someonex"},
		},
		"a regex as a prefix": {
			policy(`1 Connect IF USER MATCHES REGEX "^dev-.*" OR USER MATCHES REGEX "^gw\." THEN ALLOW`),
			policy(`1 Connect IF USER STARTS WITH "dev-" OR USER STARTS WITH "gw." THEN ALLOW`), nil,
		},
		"one rule for all tenants": {
			policy(`1 Publish TO TOPIC "t/a" IF ATTRIBUTE tenant IS "a" THEN ALLOW`), policy(`1 Publish TO TOPIC "t/+" IF ATTRIBUTE tenant IS TOPIC POSITION 2 THEN ALLOW`),
			[]string{"gained publish t/some-tenant user=someone attribute=tenant=some-tenant"},
		},
		"a group and its level": {
			policy(`1 Publish TO TOPIC "t/a" IF USER IN GROUP "a" THEN ALLOW`), policy(`1 Publish TO TOPIC "t/a" IF USER IN GROUP TOPIC POSITION 2 THEN ALLOW`), nil,
		},
		"no more retained messages": {
			policy(`1 Publish TO TOPIC "a/b" IF USER HAS T THEN ALLOW`), policy(`1 Publish TO TOPIC "a/b" IF USER HAS T THEN ALLOW`, `1 PublishRetained DENY`),
			[]string{"lost publish a/b user=someone tag=T retain=true"},
		},
		"refusals of what is denied anyway, and idle exemptions": {
			policy(`1 Publish TO TOPIC "a" ALLOW`),
			policy(`1 Publish TO TOPIC "a" ALLOW`, `1 PublishRetained TO TOPIC "b" DENY`, `2 PublishRetained ALLOW`, `1 SubscribeFilter DENY`), nil,
		},
		"a filter that was partial": {
			policy(`1 Subscribe TO TOPIC "a" ALLOW`), policy(`1 Subscribe TO TOPIC "a" ALLOW`, `1 SubscribeFilter TO TOPIC "b" IF FILTER IS "#" THEN DENY`),
			[]string{"lost subscribe # user=someone, in part"},
		},
		"another spelling of #": {
			policy(`1 Subscribe ALLOW`, `1 SubscribeFilter IF FILTER IS "#" OR FILTER IS "+/#" THEN DENY`), policy(`1 Subscribe ALLOW`, `1 SubscribeFilter IF FILTER IS "#" THEN DENY`),
			[]string{"gained subscribe +/# user=someone"},
		},
		"a filter too deep to reason about": {
			policy(`1 Subscribe ALLOW`), policy(`1 Subscribe ALLOW`, `1 SubscribeFilter IF FILTER IS "`+strings.Repeat("a/", 70)+`#" THEN DENY`),
			[]string{"doubt R2"},
		},
		"the first Connect rule": {"", policy(`1 Connect DENY`), []string{"lost Connect user=someone"}},
		"the last Connect rule": {
			policy(`1 Connect IF USER IS "a" AND USER IS "b" THEN ALLOW`), "",
			[]string{"gained Connect user=someone"},
		},
	} {
		report := compare(t, decide.Abstain, c.before, c.after, diff.Options{})
		var got []string
		for _, change := range report.Changes {
			got = append(got, map[bool]string{true: "gained ", false: "lost "}[change.Gained]+casefile.Format(change.Request)+
				map[bool]string{true: ", in part"}[change.Partial]+map[bool]string{true: ", with no address"}[change.NoAddress]+
				map[bool]string{true: ", in Mosquitto"}[change.Control])
		}
		for _, d := range report.Doubts {
			got = append(got, "doubt "+d.Rule.Name)
		}
		assert.Equal(t, c.want, got, name)
		assert.Len(t, compare(t, decide.Abstain, c.after, c.before, diff.Options{}).Changes, len(report.Changes), "%s, reversed", name)
	}
}

func TestRegexThatIsNoPrefix(t *testing.T) {
	for source, prefix := range map[string]string{
		`^ab.*$`: "ab", `(?i)^ab`: "AB", `(?m)^ab`: "ab", `ab.*`: "ab", `^ab*`: "ab", `^ab.+`: "ab", `^ab|c`: "ab", `^a\x{FFFD}`: "a\uFFFD",
	} {
		before, after := policy(`1 Connect IF USER MATCHES REGEX "`+source+`" THEN ALLOW`), policy(`1 Connect IF USER STARTS WITH "`+prefix+`" THEN ALLOW`)
		assert.NotZero(t, compare(t, decide.Abstain, before, after, diff.Options{}), source)
	}
}

func users(from, upto int) string {
	var tests []string
	for i := from; i < upto; i++ {
		tests = append(tests, fmt.Sprintf(`USER IS "u%d"`, i))
	}
	return strings.Join(tests, " OR ")
}

func TestLongListOfUsers(t *testing.T) {
	whole := policy("1 Connect IF " + users(0, 2000) + " THEN ALLOW")
	halves := policy("1 Connect IF "+users(0, 1000)+" THEN ALLOW", "1 Connect IF "+users(1000, 2000)+" THEN ALLOW")
	assert.Zero(t, compare(t, decide.Abstain, whole, halves, diff.Options{}))

	report := compare(t, decide.Abstain, whole, policy("1 Connect IF "+users(0, 2001)+" THEN ALLOW"), diff.Options{})
	require.Len(t, report.Changes, 1)
	assert.Equal(t, "u2000", report.Changes[0].Request.User)

	report = compare(t, decide.Abstain, whole, halves, diff.Options{Work: 1})
	require.NotEmpty(t, report.Doubts)
	assert.Equal(t, logic.OutOfWork, report.Doubts[0].Why)
}

func TestLimitKeepsGains(t *testing.T) {
	before := policy(`1 Publish TO TOPIC "a" ALLOW`, `1 Publish TO TOPIC "b" ALLOW`)
	after := policy(`1 Publish TO TOPIC "c" ALLOW`)
	report := compare(t, decide.Abstain, before, after, diff.Options{Limit: 1})
	require.Len(t, report.Changes, 1)
	assert.True(t, report.Changes[0].Gained)
	assert.True(t, report.Stopped)
	assert.False(t, compare(t, decide.Abstain, before, after, diff.Options{Limit: 3}).Stopped)
}
