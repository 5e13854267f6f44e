package compile_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/engine/guard"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/engine/rank"
	"github.com/topicacl/topicacl/internal/limit"
)

// rule writes a rule from its name, its priority and all that follows FOR.
func rule(name string, priority int, rest string) string {
	return fmt.Sprintf("DEFINE RULE %s WITH PRIORITY %d FOR %s\n", name, priority, rest)
}

// parseFiles reads each text as a file, named 1.lot and so on.
func parseFiles(t *testing.T, texts ...string) (*compile.Rules, error) {
	t.Helper()
	var sources []*dsl.Source
	for i, text := range texts {
		src, err := dsl.NewSource(fmt.Sprint(i+1, ".lot"), []byte(text))
		require.NoError(t, err)
		sources = append(sources, src)
	}
	rules, _, err := compile.Parse(compile.Options{}, sources...)
	return rules, err
}

func parse(t *testing.T, rules ...string) *compile.Rules {
	t.Helper()
	parsed, err := parseFiles(t, strings.Join(rules, ""))
	require.NoError(t, err)
	return parsed
}

// ask returns the rule that decides a topic for the user ana of the site north, or "",
// and the work that it took.
func ask(t *testing.T, s *compile.Snapshot, d index.Direction, topic string, addr netip.Addr) (string, int) {
	t.Helper()
	var subject guard.Subject
	subject.Init("ana", "", nil, nil, map[string]string{"site": "north"}, addr)
	var levels guard.Topic
	levels.Text = topic
	require.True(t, levels.SplitName())
	found := s.Index().Rules(d, topic).Lookup(&guard.Eval{Subject: &subject}, &levels, rank.None)
	return s.RuleName(found.Best), found.Work
}

func TestRanksGoByPriorityThenDenyThenName(t *testing.T) {
	s := parse(t,
		rule("b", 2, "Connect DENY"), rule("a", 2, "Publish ALLOW"), rule("B", 2, "Subscribe DENY"),
		rule("z", 1, "Publish IF USER HAS T THEN ALLOW ELSE DENY"), rule("A", 1<<31-1, "Publish DENY"),
	).Compile()
	var names []string
	for place := range 6 {
		names = append(names, s.RuleName(rank.New(place, rank.Deny)))
	}
	assert.Equal(t, []string{"z", "z", "B", "b", "a", "A"}, names)
	assert.Empty(t, s.RuleName(rank.None))
}

func TestEachRuleIsInItsTries(t *testing.T) {
	directions := []string{"publishing", "subscribing", "retaining", "denies", "allows"}
	for rest, want := range map[string]string{
		`Publish DENY`:                                                       "publishing a, publishing $x",
		`Publish TO TOPIC "#" DENY`:                                          "publishing a",
		`Subscribe TO TOPIC "$SYS/#" DENY`:                                   "subscribing $SYS",
		`SubscribeSys TO TOPIC "#" DENY`:                                     "subscribing $SYS",
		`PublishRetained DENY`:                                               "retaining a, retaining $x, retaining $SYS",
		`PublishRetained TO TOPIC "#" DENY`:                                  "retaining a",
		`PublishRetained TO TOPIC "$SYS" ALLOW`:                              "retaining $SYS",
		`SubscribeFilter TO TOPIC "$x" DENY`:                                 "denies $x",
		`SubscribeFilter TO TOPIC "a" IF USER IS "ana" THEN ALLOW ELSE DENY`: "allows a",
		`Connect DENY`:                                                       "",
	} {
		s := parse(t, rule("R", 1, rest)).Compile()
		var found []string
		for d := range index.Directions {
			for _, topic := range []string{"a", "$x", "$SYS"} {
				if name, _ := ask(t, s, d, topic, netip.Addr{}); name != "" {
					found = append(found, directions[d]+" "+topic)
				}
			}
		}
		assert.Equal(t, want, strings.Join(found, ", "), rest)
		assert.Equal(t, strings.HasPrefix(rest, "SubscribeFilter"), s.Index().JudgesFilters, rest)
	}
}

func TestErrorsOfAllFilesComeInOrder(t *testing.T) {
	rules, err := parseFiles(t,
		rule("A", 1, "Connect DENY")+rule("B", 1, "Connect MAYBE"),
		rule("A", 1, "Connect ALLOW")+rule("C", 1, `Connect IF USER MATCHES REGEX "(" THEN DENY`))
	assert.Nil(t, rules)
	var list dsl.ErrorList
	require.ErrorAs(t, err, &list)
	require.Len(t, list, 3)
	assert.ErrorContains(t, list[0], "1.lot:2:43: expected")
	assert.ErrorContains(t, list[1], "2.lot:1:13: rule A is already defined at 1.lot:1:13")
	assert.ErrorContains(t, list[2], "2.lot:2:65: invalid regular expression")
}

func TestEditLeavesItsBaseAndEqualsAParse(t *testing.T) {
	kept := rule("Kept", 1, `Publish TO TOPIC "a" IF ATTRIBUTE site MATCHES REGEX "^n" AND USER NOT MATCHES REGEX "^n" THEN ALLOW`)
	changed, added := rule("Changed", 1, `Publish TO TOPIC "b" IF ADDRESS IN "::1" THEN DENY`), rule("Added", 1, "Connect DENY")
	base := parse(t, kept, rule("Changed", 2, "Connect DENY"), rule("Gone", 1, "Publish DENY"))

	edit := base.Edit()
	edit.Put(parse(t, changed, added))
	assert.True(t, edit.Remove("Gone"))
	assert.False(t, edit.Remove("Gone") || edit.Remove("Never"))
	edited, err := edit.Rules()
	require.NoError(t, err)

	assert.Equal(t, []string{"Changed", "Gone", "Kept"}, slices.Collect(base.Names()))
	assert.Equal(t, parse(t, added, changed, kept).Fingerprint(), edited.Fingerprint())
	for topic, want := range map[string]string{"a": "Kept", "b": "Changed", "c": ""} {
		got, _ := ask(t, edited.Compile(), index.Publishing, topic, netip.Addr{})
		assert.Equal(t, want, got, topic)
	}
}

func TestFingerprintTellsTestsApart(t *testing.T) {
	seen := map[uint64]string{}
	for _, cond := range []string{
		`ATTRIBUTE a IS "bc"`, `ATTRIBUTE ab IS "c"`, `ATTRIBUTE a STARTS WITH "bc"`, `ATTRIBUTE a MATCHES REGEX "bc"`,
		`USER IS CLIENTID`, `CLIENTID IS USER`, `ADDRESS IN "10.0.0.0/8"`, `ADDRESS IN "10.0.0.0/9"`, `ADDRESS IN "a00::/8"`,
		`FILTER IS "a"`, `FILTER HAS WILDCARD`, `FILTER HAS WILDCARD AT POSITION 1`, `FILTER HAS WILDCARD AT POSITION 2`,
	} {
		sum := parse(t, rule("R", 1, "SubscribeFilter IF "+cond+" THEN DENY")).Fingerprint()
		assert.Empty(t, seen[sum], cond)
		seen[sum] = cond
	}
}

func TestRegexesAreCountedAcrossFilesAndAttributes(t *testing.T) {
	var files []string
	for i := range limit.Regexes / 100 {
		var tests []string
		for attribute := range 100 {
			tests = append(tests, fmt.Sprintf(`ATTRIBUTE a%d MATCHES REGEX "%d"`, attribute, i))
		}
		files = append(files, rule(fmt.Sprint("R", i), 1, "Connect IF "+strings.Join(tests, " OR ")+" THEN DENY"))
	}
	_, err := parseFiles(t, files...)
	require.NoError(t, err)
	_, err = parseFiles(t, append(files, rule("More", 1, `Connect IF ATTRIBUTE b MATCHES REGEX "0" THEN DENY`))...)
	assert.ErrorContains(t, err, "101.lot:1:13: the policy has more than 10000 different regular expressions")
}

// This counts instructions, so it shows indexing without a clock.
func TestWorkDoesNotGrowWithAddressesOrAttributes(t *testing.T) {
	const n, few = 2000, 20
	last, stranger := netip.MustParseAddr("10.7.207.1"), netip.MustParseAddr("192.0.2.1")
	var networks, sites []string
	for i := range n {
		networks = append(networks, fmt.Sprintf(`ADDRESS IN "10.%d.%d.0/%d"`, i>>8, i&255, 24+i%3))
		sites = append(sites, fmt.Sprintf(`ATTRIBUTE site IS "s%d"`, i))
	}
	sites[n-1] = `ATTRIBUTE site IS "north"`
	for _, c := range []struct {
		tests   []string
		verdict string
		addr    netip.Addr
		applies bool
	}{
		{networks, "ALLOW", last, true},
		{networks, "ALLOW", stranger, false},
		{networks, "ALLOW", netip.Addr{}, false},
		{networks, "DENY", last, true},
		{networks, "DENY", stranger, false},
		{networks, "DENY", netip.Addr{}, true},
		{sites, "ALLOW", last, true},
		{sites[:n-1], "DENY", last, false},
	} {
		var nameTable []string
		for i, test := range c.tests {
			nameTable = append(nameTable, rule(fmt.Sprint("R", i), i, "Publish IF "+test+" THEN "+c.verdict))
		}
		for shape, rules := range map[string][]string{
			"nameTable": nameTable,
			"OR":        {rule("R", 1, "Publish IF "+strings.Join(c.tests, " OR ")+" THEN "+c.verdict)},
			"ELSE IF":   {rule("R", 1, "Publish IF "+strings.Join(c.tests, " THEN "+c.verdict+" ELSE IF ")+" THEN "+c.verdict)},
		} {
			name, work := ask(t, parse(t, rules...).Compile(), index.Publishing, "a", c.addr)
			assert.Equal(t, c.applies, name != "", "%s of %s, %s, from %v", shape, c.tests[0], c.verdict, c.addr)
			assert.Less(t, work, few, "%s of %s, %s, from %v", shape, c.tests[0], c.verdict, c.addr)
		}
	}
}
