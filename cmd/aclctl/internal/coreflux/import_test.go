package coreflux_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/coreflux"
	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// importRules imports one file for each rule, given as "NAME PRIORITY SCOPE ... BODY".
func importRules(rules ...string) (*imported.Report, error) {
	var files []decide.File
	for i, r := range rules {
		words := strings.SplitN(r, " ", 3)
		text := fmt.Sprintf("DEFINE RULE %s WITH PRIORITY %s FOR %s", words[0], words[1], words[2])
		files = append(files, decide.File{Name: fmt.Sprint(i+1, ".lot"), Data: []byte(text)})
	}
	return coreflux.Import(files, coreflux.Options{})
}

func client(t *testing.T, result *imported.Report, id decide.Identity) *decide.Client {
	t.Helper()
	eng := decide.New()
	require.NoError(t, eng.Load("policy.lot", result.Policy))
	return eng.Client(id)
}

const plain = `Plain 100 Publish TO TOPIC "a/#" IF USER IS "ana" THEN ALLOW`

func TestWarnings(t *testing.T) {
	for _, c := range []struct {
		want  string // "" for no warning
		lossy bool
		rules []string
	}{
		{"", false, []string{plain, `B 200 Publish TO TOPIC "a/+" IF USER HAS AllowedAgentRead THEN DENY`}},
		{"", false, []string{`A 100 Subscribe TO TOPIC "#" DENY`, `B 100 ModelManagementCreation ALLOW`, `C 100 PublishSys TO TOPIC "$SYS/a" ALLOW`}},
		{"", false, []string{`AllowConnect 1000000 Connect ALLOW`}},
		{"2.lot:1:13: rule Plain is left out: it repeats the one at 1.lot:1:13", false, []string{plain, plain}},
		{"Coreflux judges $SYS by SubscribeSys", false, []string{plain, `B 100 Subscribe TO TOPIC "$SYS/#" ALLOW`}},
		{`pattern "a/+" also decides a subscription to "a/#"`, false, []string{`A 100 Subscribe TO TOPIC "a/+" ALLOW`}},
		{`"a/+" also decides`, true, []string{`A 100 Subscribe TO TOPIC "a/+" ALLOW`, `B 200 Subscribe TO TOPIC "#" DENY`}},
		{`"$x/+" also decides`, true, []string{`A 100 Subscribe TO TOPIC "$x/+" ALLOW`}},
		{"gets past the DENY of rule A", false, []string{`A 100 Subscribe TO TOPIC "a/#" DENY`, `B 100 Subscribe TO TOPIC "b" DENY`}},
		{`such as "#", gets past the DENY of rule B`, false, []string{`A 100 Subscribe TO TOPIC "+/#" DENY`, `B 100 Subscribe TO TOPIC "b" DENY`}},
		{`such as "$x/#", gets past the DENY of rule B`, false, []string{`A 100 Subscribe TO TOPIC "$x/#" DENY`, `B 100 Subscribe TO TOPIC "$x/b" DENY`}},
		{"wildcard as text", false, []string{`A 100 Subscribe TO TOPIC "#" IF USER IS TOPIC POSITION 2 THEN DENY`}},
		{"", false, []string{`A 100 Subscribe TO TOPIC "#" IF USER IS TOPIC POSITION 2 THEN ALLOW`}},
		{"ahead of the DENY of rule B", false, []string{`A 100 Publish TO TOPIC "#" IF USER IS "x" THEN DENY`, `B 200 Publish TO TOPIC "a" DENY`}},
		{"", false, []string{`A 100 Publish TO TOPIC "b" IF USER IS "x" THEN DENY`, `B 200 Publish TO TOPIC "a" DENY`}},
		{"allows everyone else", false, []string{`A 100 ActionManagementRun IF USER IS "x" THEN DENY`}},
		{"allows everyone else", false, []string{`A 100 Publish TO TOPIC "$x" IF USER IS "x" THEN DENY`}},
		{"allows everyone else", false, []string{`A 100 Publish TO TOPIC "a" IF USER IS "x" THEN ALLOW ELSE IF USER IS "y" THEN DENY`}},
		{"added rule LockedRuleManagementRemove keeps others out", true, []string{`A 100 RuleManagementRemove ALLOW`}},
		{"never consults rule A", true, []string{`A 100 ShellCommand DENY`}},
		{"locked rules under $SYS/Coreflux/#", true, []string{`A 100 PublishSys TO TOPIC "$SYS/#" ALLOW`}},
		{"exempts root", false, []string{`A 100 Connect IF USER IS "ana" THEN ALLOW`, `B 200 Connect DENY`}},
		{`1.lot:1:61: Coreflux has no flag "Ops"`, false, []string{`A 100 Publish TO TOPIC "a" IF USER HAS Ops OR USER HAS Ops THEN ALLOW`}},
		{"PUBLISH MODEL", false, []string{`A 100 Publish TO TOPIC "a" IF USER IS "" THEN ALLOW`}},
		{"commands of plugins", false, []string{`A 100 Publish TO TOPIC "$CONTROL/#" ALLOW`}},
		{"also a built-in rule", false, []string{`AllowPublishTopic 100 Publish TO TOPIC "a" ALLOW`}},
	} {
		result, err := importRules(c.rules...)
		require.NoError(t, err, c.rules)
		assert.Equal(t, c.lossy, result.Differs(), c.rules)
		if c.want == "" {
			assert.Empty(t, result.Warnings, c.rules)
		} else if assert.Len(t, result.Warnings, 1, c.rules) {
			assert.ErrorContains(t, result.Warnings[0].At, c.want)
			assert.Contains(t, string(result.Policy), "// Warning: "+result.Warnings[0].At.Msg+"\n")
		}
	}
}

func TestErrors(t *testing.T) {
	for _, c := range [][]string{
		{"2.lot:1:13: another rule is called Plain, at 1.lot:1:13", plain, `Plain 100 Connect DENY`},
		{"another rule is called Plain", `Plain 100 Publish TO TOPIC "$SYS/a" DENY`, plain},
		{"refuses the priority 99", `A 99 Connect DENY`},
		{"refuses the priority 1000001", `A 1000001 Connect DENY`},
		{"without TO TOPIC", `A 100 Subscribe DENY`},
		{"no PublishRetained", `A 100 PublishRetained DENY`},
		{"no ADDRESS", `A 100 Connect IF NOT ADDRESS IN "::1" THEN DENY`},
		{"no ATTRIBUTE", `A 100 Connect IF USER IS ATTRIBUTE a THEN DENY`},
		{"without the rule, a built-in one may allow everyone", plain, `A 100 Connect IF TOPIC EXISTS "a" THEN ALLOW`},
		{"whether in Coreflux the DENY of rule B", `A 200 Publish TO TOPIC "$x/a" ALLOW`, `B 100 Publish TO TOPIC "+/a" DENY`},
		{"would allow everything", `A 100 Publish TO TOPIC "$SYS/a" DENY`},
	} {
		_, err := importRules(c[1:]...)
		assert.ErrorContains(t, err, c[0])
	}
}

func TestNamesOfAddedRules(t *testing.T) {
	result, err := importRules(`AllowPublishTopic 100 Publish TO TOPIC "a" ALLOW`, `AllowRootConnect 100 Connect DENY`,
		`LockedShellCommand 100 ShellCommand ALLOW`, `B 200 ShellCommand ALLOW`)
	require.NoError(t, err)
	ana, root := client(t, result, decide.Identity{User: "ana"}), client(t, result, decide.Identity{User: "root"})
	assert.Equal(t, "AllowRootConnect2", root.Connect().Rule())
	assert.Equal(t, "LockedShellCommand2", ana.Can(dsl.ShellCommand).Rule())
	assert.False(t, ana.Publish("b").Allowed(), "the built-in allow was replaced")
	assert.False(t, root.Can(dsl.RuleManagementCreation).Allowed(), "root gets only what the files give")
}

func TestPlusLosesLevelsWithoutTheBuiltInAllow(t *testing.T) {
	result, err := importRules(`AllowSubscribeTopic 100 Subscribe TO TOPIC "a/+" ALLOW`)
	require.NoError(t, err)
	assert.True(t, result.Differs())
}

func TestNoLineOfAnotherEntityIsCopied(t *testing.T) {
	for _, entity := range []string{
		"DEFINE ROUTE R\n  WITH PORT 1\n  // WITH PASSWORD \"secret\"\n\t# secret\n",
		"DEFINE ROUTE R\r\n  WITH PORT 1\r\n  /* secret\r\n  secret */\r\n\r\n",
		"DEFINE ROUTE R\n  WITH KEY \"\"\"\n#secret\n\n#secret\"\"\"\n",
	} {
		text := entity + "// Kept.\nDEFINE RULE A WITH PRIORITY 100 FOR Connect ALLOW"
		result, err := coreflux.Import([]decide.File{{Name: "a.lot", Data: []byte(text)}}, coreflux.Options{})
		require.NoError(t, err)
		assert.NotContains(t, string(result.Policy), "secret")
		assert.Contains(t, string(result.Policy), "// Kept.\nDEFINE RULE A ")
	}
}

func TestOlderBrokerTakesAnyPriority(t *testing.T) {
	file := decide.File{Name: "a.lot", Data: []byte(`DEFINE RULE A WITH PRIORITY 2000000 FOR Publish IF USER IS "x" THEN DENY`)}
	result, err := coreflux.Import([]decide.File{file}, coreflux.Options{Before214: true})
	require.NoError(t, err)
	assert.False(t, client(t, result, decide.Identity{User: "x"}).Publish("a").Allowed())
	assert.True(t, client(t, result, decide.Identity{User: "y"}).Publish("a").Allowed())
}

func TestNotebook(t *testing.T) {
	type cell struct {
		Kind     int    `json:"kind"`
		Language string `json:"language"`
		Value    string `json:"value"`
	}
	data, err := json.Marshal([]cell{
		{1, "markdown", "About the model"},
		{2, "lot", "DEFINE MODEL M /* open"},
		{1, "markdown", "Keep out.\rDEFINE RULE X WITH PRIORITY 100 FOR Connect DENY\u2028*/"},
		{2, "lot", `DEFINE RULE A WITH PRIORITY 100 FOR Subscribe TO TOPIC "a/+" ALLOW // last`},
		{2, "python", "DEFINE RULE Y"},
		{2, "lot", `DEFINE RULE B WITH PRIORITY 100 FOR Publish TO TOPIC "b" DENY`},
	})
	require.NoError(t, err)
	result, err := coreflux.Import([]decide.File{{Name: "n.lotnb", Data: data}}, coreflux.Options{})
	require.NoError(t, err)
	require.Len(t, result.Warnings, 3)
	assert.ErrorContains(t, result.Warnings[0].At, "the rule in cell 5 has no effect")
	assert.ErrorContains(t, result.Warnings[1].At, "n.lotnb:cell 2:1:1: this entity is left out")
	assert.ErrorContains(t, result.Warnings[2].At, "n.lotnb:cell 4:1:13: ")
	assert.Contains(t, string(result.Policy), "// Keep out.\n// DEFINE RULE X ")
	assert.NotContains(t, string(result.Policy), "About the model")
	c := client(t, result, decide.Identity{})
	assert.True(t, c.Connect().Allowed())
	assert.Equal(t, "B", c.Publish("b").Rule())

	wrapped, err := coreflux.Import([]decide.File{{Name: "n.lotnb", Data: fmt.Appendf(nil, `{"cells": %s}`, data)}}, coreflux.Options{})
	require.NoError(t, err)
	assert.Equal(t, string(result.Policy), string(wrapped.Policy))
}

// FuzzImport checks that whatever loads is either refused at a place or imported with all
// its rules.
func FuzzImport(f *testing.F) {
	const rule = `DEFINE RULE A WITH PRIORITY 100 FOR Publish TO TOPIC "a" IF USER IS "x" THEN DENY`
	f.Add("\ufeff# caf\xe9\r" + rule + " /* a\n*/ -- b\rDEFINE ACTION X '''\n/* open\n'''")
	f.Add("DEFINE MODEL M\n/* " + rule + " */\n" + rule + " " + rule + "--")
	f.Fuzz(func(t *testing.T, text string) {
		parsed, err := dsl.Parse("a.lot", []byte(text))
		if err != nil || len(parsed.Rules) == 0 {
			return
		}
		result, err := coreflux.Import([]decide.File{{Name: "a.lot", Data: []byte(text)}}, coreflux.Options{})
		if err != nil {
			require.Regexp(t, `^a\.lot:\d+:\d+: |would allow everything`, err.Error())
			return
		}
		policy, err := dsl.Parse("policy.lot", result.Policy)
		require.NoError(t, err)
		for _, r := range parsed.Rules {
			if r.Scope == r.EffectiveScope() {
				assert.True(t, slices.ContainsFunc(policy.Rules, func(kept *dsl.Rule) bool { return kept.Name == r.Name && kept.Else != dsl.NoVerdict }), r.Name)
			}
		}
	})
}
