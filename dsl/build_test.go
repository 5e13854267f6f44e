package dsl_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
)

func TestPatternTakesOnlyNames(t *testing.T) {
	pattern, err := dsl.Pattern("t/?/+/?/#", `a"b\`, "$?")
	require.NoError(t, err)
	assert.Equal(t, `t/a"b\/+/$?/#`, pattern)

	refused := [][]string{{""}, {"t/?"}, {"t", "a"}, {"t/a?", "a"}, {"?/#", "$SYS"}, {"#/?", "a"}, {dsl.EveryTopic}}
	for _, name := range []string{"", "+", "#", "a/b", "a+", "a\x00", "a\n", "\xff", "a\u200b", strings.Repeat("a", 1<<16)} {
		refused = append(refused, []string{"t/?/#", name})
	}
	for _, args := range refused {
		pattern, err := dsl.Pattern(args[0], args[1:]...)
		assert.Error(t, err, "%.40q", args)
		assert.Error(t, (&dsl.Rule{Name: "R", Scope: dsl.Publish, Topic: pattern, Else: dsl.Allow}).Check(), "the error was ignored")
	}
}

func TestNamesAreValidAndNeverCollide(t *testing.T) {
	assert.Equal(t, "mailbox.ana_40example_2ecom.7-b", dsl.Name("mailbox", "ana@example.com", "7-b"))
	keys := []string{"", "_", ".", "a", "A", "a.a", "_2e", "2e", "-", "a--", "7", "_37", "é", "\xff", " ", "WITH", "DEFINE"}
	seen := map[string]bool{}
	try := func(name string) {
		require.False(t, seen[name], name)
		require.NoError(t, (&dsl.Rule{Name: name, Scope: dsl.Connect, Else: dsl.Deny}).Check())
		seen[name] = true
	}
	for _, a := range keys {
		try(dsl.Name(a))
		for _, b := range keys {
			try(dsl.Name(a, b))
			for _, c := range keys {
				try(dsl.Name(a, b, c))
			}
		}
	}
}

func TestMalformedTreeIsAnError(t *testing.T) {
	sound := &dsl.Cond{Op: dsl.OpHas, Text: "T"}
	cycle := &dsl.Cond{Op: dsl.OpOr}
	cycle.Args = []*dsl.Cond{cycle, cycle}
	rule := func(c *dsl.Cond) *dsl.Rule {
		return &dsl.Rule{Name: "R", Scope: dsl.Publish, Topic: "a/+", Branches: []dsl.Branch{{If: c, Then: dsl.Allow}}}
	}
	require.NoError(t, rule(&dsl.Cond{Op: dsl.OpOr, Args: []*dsl.Cond{sound}}).Check())

	unwritable := []*dsl.Rule{
		nil, {}, {Name: "R", Scope: dsl.Connect}, {Name: "a b", Scope: dsl.Connect, Else: dsl.Deny},
		{Name: "R", Scope: dsl.Connect, Priority: -1, Else: dsl.Deny}, {Name: "R", Scope: dsl.Connect, Branches: []dsl.Branch{{If: sound}}},
		rule(nil), rule(&dsl.Cond{}), rule(&dsl.Cond{Op: 99}), rule(cycle), rule(&dsl.Cond{Op: dsl.OpNot}), rule(&dsl.Cond{Op: dsl.OpAnd}),
		rule(&dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{nil}}), rule(&dsl.Cond{Op: dsl.OpNot, Args: []*dsl.Cond{sound, sound}}),
		rule(&dsl.Cond{Op: dsl.OpAnd, Args: []*dsl.Cond{sound, nil}}), rule(&dsl.Cond{Op: dsl.OpIs, Text: "ana"}),
		rule(&dsl.Cond{Op: dsl.OpPosition, Level: 2}), rule(&dsl.Cond{Op: dsl.OpRegex, Who: dsl.User, Text: "("}),
		rule(&dsl.Cond{Op: dsl.OpIs, Who: dsl.User, Text: "a\nb"}),
	}
	for i, r := range unwritable {
		assert.Error(t, r.Check(), i)
		_, err := dsl.Parse("a.lot", []byte(r.String()))
		assert.Error(t, err, i)
	}

	for want, r := range map[string]*dsl.Rule{
		"its Topic is empty":     {Name: "R", Scope: dsl.Publish, Else: dsl.Allow},
		"sets Parts":             rule(&dsl.Cond{Op: dsl.OpIs, Who: dsl.User, Parts: []dsl.Part{{Text: "ana"}}}),
		"sets Who":               rule(&dsl.Cond{Op: dsl.OpHas, Who: dsl.ClientID, Text: "T"}),
		"sets Text":              rule(&dsl.Cond{Op: dsl.OpStartsWith, Who: dsl.User, Text: "dev-", Parts: []dsl.Part{{}}}),
		"sets both Who and Text": rule(&dsl.Cond{Op: dsl.OpPosition, Level: 2, Parts: []dsl.Part{{Who: dsl.User, Text: "-"}}}),
	} {
		assert.ErrorContains(t, r.Check(), want)
	}
}
