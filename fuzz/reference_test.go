package fuzz

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
)

// policy expands lines such as
//
//	Name 1 Publish a/+ IF USER IS "ana" THEN ALLOW
//
// to rules. A pattern of "-" stands for no TO TOPIC.
func policy(lines ...string) []byte {
	var text []byte
	for _, line := range lines {
		f := strings.SplitN(line, " ", 5)
		text = fmt.Appendf(text, "DEFINE RULE %s WITH PRIORITY %s FOR %s ", f[0], f[1], f[2])
		if f[3] != "-" {
			text = fmt.Appendf(text, `TO TOPIC "%s" `, f[3])
		}
		text = fmt.Appendln(text, f[4])
	}
	return text
}

func parseRules(tb testing.TB, text []byte) []*dsl.Rule {
	tb.Helper()
	file, err := dsl.Parse("policy.lot", text)
	require.NoError(tb, err)
	return file.Rules
}

func allowedBy(rule string) Answer { return Answer{Allowed: true, Reason: "rule", Rule: rule} }
func deniedBy(rule string) Answer  { return Answer{Reason: "rule", Rule: rule} }

var (
	byDefault = Answer{Reason: "default"}
	invalid   = Answer{Reason: "invalid"}
)

func TestReferencePrecedence(t *testing.T) {
	rules := parseRules(t, policy(
		`Open 5 Publish # ALLOW`,
		`b 2 Publish tie/# ALLOW`,
		`B 2 Publish tie/+ ALLOW`,
		`z 2 Publish tie/deny DENY`,
		`Ana 1 Publish +/ana IF USER IS "ana" THEN ALLOW ELSE IF USER HAS T THEN DENY`,
		`Shell 1 ShellCommand - IF USER IN GROUP "T" THEN ALLOW`,
	))
	ana, tagged, grouped := Identity{User: "ana"}, Identity{Tags: []string{"T"}}, Identity{Groups: []string{"T"}}

	ref := NewReference(rules, false)
	assert.Equal(t, allowedBy("B"), ref.Publish(ana, "tie/x"))
	assert.Equal(t, deniedBy("z"), ref.Publish(ana, "tie/deny"))
	assert.Equal(t, allowedBy("Ana"), ref.Publish(ana, "x/ana"))
	assert.Equal(t, deniedBy("Ana"), ref.Publish(tagged, "x/ana"))
	assert.Equal(t, allowedBy("Open"), ref.Publish(grouped, "x/ana"))
	assert.Equal(t, byDefault, ref.Receive(ana, "x/ana"))
	assert.Equal(t, allowedBy("Shell"), ref.Can(grouped, dsl.ShellCommand))
	assert.Equal(t, byDefault, ref.Can(tagged, dsl.ShellCommand))
	assert.Equal(t, invalid, ref.Can(grouped, dsl.Publish))
	assert.Equal(t, invalid, ref.Can(grouped, 0))

	opposite := NewReference(rules, true)
	assert.Equal(t, allowedBy("Ana"), opposite.Publish(grouped, "x/ana"))
	assert.Equal(t, deniedBy("Shell"), opposite.Can(tagged, dsl.ShellCommand))
}

func TestReferenceCoverage(t *testing.T) {
	ref := NewReference(parseRules(t, policy(
		`A 2 Subscribe a ALLOW`,
		`Below 2 Subscribe a/+/# ALLOW`,
		`B 2 Subscribe b/+ ALLOW`,
		`Secret 1 Subscribe b/secret DENY`,
		`Slash 2 Subscribe /+/# ALLOW`,
		`Own 2 Subscribe own/# IF TOPIC POSITION 64 IS "dev-" + CLIENTID THEN ALLOW`,
	)), false)
	for filter, want := range map[string]string{
		"a/#":          "full",
		"$share/g/a/#": "full",
		"/#":           "full", // its parent is the empty topic, which is not one
		"b/x":          "full",
		"b/x/#":        "partial",
		"b/+":          "partial",
		"#":            "partial",
		"own/#":        "partial",
		"own/+":        "none",
		"b/secret/#":   "none",
		"$SYS/#":       "none",
	} {
		assert.Equal(t, want, ref.Subscribe(Identity{ClientID: "7"}, filter).Coverage, filter)
	}
	assert.Equal(t, "none", ref.Subscribe(Identity{}, "own/#").Coverage)
}
