package fuzz

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/limit"
)

// rulesOf returns a policy of n lines in the form that [policy] takes.
func rulesOf(n int, line func(i int) string) []byte {
	var text []byte
	for i := range n {
		text = append(text, policy(line(i))...)
	}
	return text
}

// joined returns format filled in with each of 0 to n-1, with sep between them.
func joined(n int, format, sep string) string {
	var text []byte
	for i := range n {
		text = append(fmt.Appendf(text, format, i), sep...)
	}
	return strings.TrimSuffix(string(text), sep)
}

func ifThenAllow(cond string) []byte { return policy(`R 1 Publish - IF ` + cond + ` THEN ALLOW`) }

// A bound is a limit on a policy, and a policy of any size n by that measure.
type bound struct {
	name   string
	limit  int
	cause  string // what the refusal says
	policy func(n int) []byte
	heavy  bool // too slow for a run with -short or -race
}

var bounds = []bound{
	{name: "name", limit: limit.TopicBytes, cause: "65535 bytes", policy: func(n int) []byte {
		return policy(strings.Repeat("r", n) + ` 1 Publish a ALLOW`)
	}},
	{name: "string", limit: limit.TopicBytes, cause: "65535 bytes", policy: func(n int) []byte {
		return ifThenAllow(`USER IS "` + strings.Repeat("u", n) + `"`)
	}},
	{name: "escaped-string", limit: limit.TopicBytes, cause: "65535 bytes", policy: func(n int) []byte {
		return ifThenAllow(`USER IS "` + strings.Repeat(`\"`, n) + `"`)
	}},
	{name: "joined-level", limit: limit.TopicBytes, cause: "65535 bytes", policy: func(n int) []byte {
		return ifThenAllow(`TOPIC POSITION 1 IS "a" + "` + strings.Repeat("u", n-1) + `"`)
	}},
	{name: "attribute-test", limit: limit.TopicBytes, cause: "65535 bytes", policy: func(n int) []byte {
		return ifThenAllow(`ATTRIBUTE a IS "` + strings.Repeat("u", n-3) + `"`)
	}},
	{name: "pattern-levels", limit: limit.Levels, cause: "64 levels", policy: func(n int) []byte {
		return policy(`R 1 Publish ` + strings.Repeat("+/", n-1) + `a ALLOW`)
	}},
	{name: "position", limit: limit.Levels, cause: "to 64", policy: func(n int) []byte {
		return ifThenAllow(fmt.Sprint(`USER IS TOPIC POSITION `, n))
	}},
	{name: "parentheses", limit: limit.Nesting, cause: "nested", policy: func(n int) []byte {
		return ifThenAllow(strings.Repeat("(", n) + `USER HAS T` + strings.Repeat(")", n))
	}},
	{name: "nots", limit: limit.Nesting, cause: "nested", policy: func(n int) []byte {
		return ifThenAllow(strings.Repeat("NOT ", n) + `USER HAS T`)
	}},
	{name: "regex-bytes", limit: limit.RegexBytes, cause: "1024 bytes", policy: func(n int) []byte {
		return ifThenAllow(`USER MATCHES REGEX "` + strings.Repeat("a", n) + `"`)
	}},
	{name: "regex-size", limit: limit.RegexSize / 100, cause: "2000 instructions", policy: func(n int) []byte {
		return ifThenAllow(`USER MATCHES REGEX "` + strings.Repeat("a{98}", n) + `"`)
	}},
	{name: "regexes", limit: limit.Regexes, cause: "regular expressions", policy: func(n int) []byte {
		return ifThenAllow(joined(n, `USER MATCHES REGEX "^u%d"`, " OR "))
	}},
	{name: "tests", limit: limit.RuleTests, cause: "250000 tests", heavy: true, policy: func(n int) []byte {
		return ifThenAllow(joined(n, `USER IS "u%d"`, " OR "))
	}},
	{name: "branches", limit: limit.RuleTests, cause: "250000 tests", heavy: true, policy: func(n int) []byte {
		return policy(`R 1 Publish - ` + joined(n, `IF USER IS "u%d" THEN ALLOW`, " ELSE "))
	}},
	{name: "negated-tests", limit: limit.RuleTests / 100, cause: "250000 tests", heavy: true, policy: func(n int) []byte {
		return ifThenAllow(joined(n, strings.Repeat("NOT ", 99)+`USER IS "u%d"`, " OR "))
	}},
	{name: "rules", limit: limit.Rules, cause: "2000000 rules", heavy: true, policy: func(n int) []byte {
		return []byte(joined(n, `DEFINE RULE r%d WITH PRIORITY 1 FOR Publish TO TOPIC "%[1]d" ALLOW`, "\n"))
	}},
}

func skipHeavy(t *testing.T) {
	t.Helper()
	if testing.Short() || raceEnabled {
		t.Skip("needs a run without -short and -race")
	}
}

// requireRefused checks that a change fails for the cause, and changes nothing.
func requireRefused(t *testing.T, eng *decide.Engine, cause string, change func() error) {
	t.Helper()
	before := eng.Stats()
	err := change()
	require.ErrorContains(t, err, cause)
	assert.Less(t, len(err.Error()), 1000, "the error repeats the input")
	assert.Equal(t, before, eng.Stats())
}

func TestPolicyLoadsAtEachLimitAndNotPastIt(t *testing.T) {
	for _, b := range bounds {
		t.Run(b.name, func(t *testing.T) {
			if b.heavy {
				skipHeavy(t)
			}
			eng := loadEngine(t, b.policy(b.limit))
			requireRefused(t, eng, b.cause, func() error { return eng.Load("past.lot", b.policy(b.limit+1)) })
			if b.name == "rules" || b.name == "regexes" { // these count the whole policy
				more := policy(`More 1 Connect - IF USER MATCHES REGEX "more" THEN DENY`)
				requireRefused(t, eng, b.cause, func() error { return eng.Put("more.lot", more) })
			}
		})
	}
}

// oversized returns the path of a sparse file that is a byte past the limit.
func oversized(tb testing.TB) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "large")
	require.NoError(tb, os.WriteFile(path, nil, 0o600))
	require.NoError(tb, os.Truncate(path, limit.SourceBytes+1))
	return path
}

func TestOversizedSourceIsRefused(t *testing.T) {
	eng, path := loadEngine(t, ifThenAllow(`USER HAS T`)), oversized(t)
	requireRefused(t, eng, "384 MiB", func() error { return eng.LoadFile(path) })
	requireRefused(t, eng, "384 MiB", func() error { return eng.LoadUsersFile(path) })

	t.Run("in memory", func(t *testing.T) {
		skipHeavy(t)
		data := make([]byte, limit.SourceBytes+1)
		requireRefused(t, eng, "384 MiB", func() error { return eng.Load("large.lot", data) })
		requireRefused(t, eng, "384 MiB", func() error { return eng.LoadUsers("large.json", data) })
	})
}

func TestNotebookLoadsAtItsLimitAndNotPastIt(t *testing.T) {
	skipHeavy(t)
	data := notebook(t, notebookCell{2, "lot", string(ifThenAllow(`USER HAS T`))})
	data = append(data, strings.Repeat(" ", limit.NotebookBytes-len(data))...)
	eng := decide.New()
	require.NoError(t, eng.Load("full.lotnb", data))
	requireRefused(t, eng, "32 MiB", func() error { return eng.Load("past.lotnb", append(data, ' ')) })
}

func TestOtherEntitiesLoadUpToTheirLimitAndNotPastIt(t *testing.T) {
	skipHeavy(t)
	const entities = 32
	entity := "DEFINE ACTION " + strings.Repeat("a", limit.SkippedBytes/entities-2) + "\n"
	data := append([]byte(strings.Repeat(entity, entities)), ifThenAllow(`USER HAS T`)...)
	eng := decide.New()
	require.NoError(t, eng.Load("full.lot", data))
	requireRefused(t, eng, "32 MiB", func() error { return eng.Load("past.lot", append(data, "\nDEFINE ACTION b"...)) })
}

func TestUsersFilePastALimitIsRefused(t *testing.T) {
	skipHeavy(t)
	// Each error is at the last entry, so all those before it were within the limit.
	for cause, text := range map[string]string{
		"2000000 users":           `{"users": {` + joined(limit.Users, `"%d":{}`, ",") + ",\n" + `"last":{}}}`,
		"8000000 tags and groups": `{"users": {"a": {"tags": [` + strings.Repeat(`"",`, limit.UserLabels-1) + `""]},` + "\n" + `"b": {"groups": ["g"]}}}`,
		"4000000 attributes":      `{"users": {` + joined(limit.UserAttributes/8, `"%d":{"attributes":{`+joined(8, `"%d":""`, ",")+`}}`, ",") + ",\n" + `"b": {"attributes": {"a": ""}}}}`,
	} {
		err := decide.New().LoadUsers("users.json", []byte(text))
		assert.ErrorContains(t, err, cause)
		assert.ErrorContains(t, err, "users.json:2:")
	}
	padded := append(bytes.Repeat([]byte{' '}, limit.UsersBytes-len(cleanUsers)+1), cleanUsers...)
	assert.NoError(t, decide.New().LoadUsers("users.json", padded[1:]))
	assert.ErrorContains(t, decide.New().LoadUsers("users.json", padded), "96 MiB")
}

// manyWildcards is the shortest way to a large compiled policy.
func manyWildcards(n int) []byte {
	return []byte(joined(n, `DEFINE RULE r%d WITH PRIORITY 1 FOR Publish TO TOPIC "%[1]d`+strings.Repeat("/+/a", 31)+`" ALLOW`, "\n"))
}

func TestOversizedCompiledPolicyIsRefused(t *testing.T) {
	skipHeavy(t)
	eng := decide.New()
	requireRefused(t, eng, "512 MiB", func() error { return eng.Load("large.lot", manyWildcards(400_000)) })
}

func TestErrorsAndWarningsAreCapped(t *testing.T) {
	for name, line := range map[string]string{
		"syntax":    `R%d 1 Publish a MAYBE`,
		"duplicate": `R 1 Publish %d ALLOW`,
	} {
		var b decide.Batch
		for _, file := range []string{"a.lot", "b.lot", "c.lot"} {
			b.Load(file, rulesOf(limit.Errors-1, func(i int) string { return fmt.Sprintf(line, i) }))
		}
		var list dsl.ErrorList
		require.ErrorAs(t, decide.New().Apply(&b), &list, name)
		assert.Equal(t, limit.Errors, len(list), name) //nolint:testifylint // Len would print them all
	}

	warnings := 0
	eng := decide.New(decide.WithWarnings(func(*dsl.Error) { warnings++ }))
	require.NoError(t, eng.Load("policy.lot", rulesOf(2*limit.Errors, func(i int) string {
		return fmt.Sprintf(`R%d 1 Publish $SYS/# DENY`, i)
	})))
	assert.Equal(t, limit.Errors, warnings)
}

// eachMix returns a Subscribe rule for every mix of + and a over the levels.
func eachMix(levels int, body string) []byte {
	return rulesOf(1<<levels, func(i int) string {
		mix := strings.NewReplacer("0", "+/", "1", "a/").Replace(fmt.Sprintf("%0*b", levels, i))
		return fmt.Sprintf(`Mix%d 5 Subscribe %s# %s`, i, mix, body)
	})
}

// hiddenDenies allows every topic, by a rule that does not look as if it did, over
// denies that can only be ruled out one by one.
func hiddenDenies(levels int) []byte {
	return append(eachMix(levels, "DENY"), policy(`A 1 Subscribe # IF USER IS TOPIC POSITION 1 THEN ALLOW ELSE ALLOW`)...)
}

// contradictions allows every topic, under n denies that never apply and that
// each double the kinds of topic.
func contradictions(n int) []byte {
	return append(rulesOf(n, func(i int) string {
		return fmt.Sprintf(`P%d 5 Subscribe # IF USER IS TOPIC POSITION %[1]d AND USER IS NOT TOPIC POSITION %[1]d THEN DENY`, i+1)
	}), policy(`A 9 Subscribe # ALLOW`)...)
}

func TestSubscribePastTheWorkLimitIsPartial(t *testing.T) {
	coverage := func(text []byte) decide.Coverage {
		return loadEngine(t, text).Client(decide.Identity{User: "ana"}).Subscribe("#").Coverage()
	}
	assert.Equal(t, decide.CoverageFull, coverage(hiddenDenies(4)))
	assert.Equal(t, decide.CoveragePartial, coverage(hiddenDenies(13)))
	assert.Equal(t, decide.CoverageFull, coverage(contradictions(4)))
	assert.Equal(t, decide.CoveragePartial, coverage(contradictions(40)))

	positionTests := func(n int) []byte {
		return policy(`A 9 Subscribe # ALLOW`, `P 1 Subscribe # IF `+joined(n, `TOPIC POSITION 2 IS "%d"`, " OR ")+` THEN ALLOW`)
	}
	assert.Equal(t, decide.CoverageFull, coverage(positionTests(limit.SubscribePositions)))
	assert.Equal(t, decide.CoveragePartial, coverage(positionTests(limit.SubscribePositions+1)))
}

// fleet returns a rule for each of n devices, under one deny for them all.
func fleet(n int) []byte {
	text := policy(`Firmware 1 Subscribe +/+/+/firmware/# DENY`)
	for i := range n {
		text = fmt.Appendf(text, `DEFINE RULE Dev%d WITH PRIORITY 5 FOR Subscribe TO TOPIC "tenant-%04d/site-%02d/dev-%07[1]d/#"
			IF USER IS "dev-%07[1]d" THEN ALLOW `, i, i/200, i%10)
	}
	return text
}

func TestOwnSubtreeIsExactInAMillionRules(t *testing.T) {
	skipHeavy(t)
	c := loadEngine(t, fleet(1_000_000)).Client(decide.Identity{User: "dev-0999999"})
	for filter, want := range map[string]decide.Coverage{
		"tenant-4999/site-09/dev-0999999/telemetry/#": decide.CoverageFull,
		"tenant-4999/site-09/dev-0999999/#":           decide.CoveragePartial,
		"tenant-4999/site-08/dev-0999998/#":           decide.CoverageNone,
		"tenant-4998/#":                               decide.CoverageNone,
	} {
		assert.Equal(t, want, c.Subscribe(filter).Coverage(), filter)
	}
}

func TestTenThousandUsersAreAnOrdinaryRule(t *testing.T) {
	eng := loadEngine(t, policy(`Staff 1 Subscribe a/# IF `+joined(10_000, `USER IS "u%d"`, " OR ")+` THEN ALLOW`))
	for user, want := range map[string]Answer{"u0": allowedBy("Staff"), "u9999": allowedBy("Staff"), "u10000": byDefault} {
		assert.Equal(t, want, answerOf(eng.Client(decide.Identity{User: user}).Subscribe("a/#")), user)
	}
}
