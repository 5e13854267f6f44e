package fuzz

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/gen"
)

// tenants returns an engine with 2,000 devices of 100 tenants, and one more rule.
func tenants(tb testing.TB, planted string) *decide.Engine {
	tb.Helper()
	lines := []string{
		`Door 1 Connect - IF CLIENTID STARTS WITH USER + ":" THEN ALLOW`,
		`Staff 5 Subscribe t/+/# IF USER HAS Staff AND ATTRIBUTE tenant IS TOPIC POSITION 2 THEN ALLOW`,
		planted,
	}
	var b decide.Batch
	for i := range 2000 {
		lines = append(lines, fmt.Sprintf(`dev%d 5 Publish t/tenant%d/dev%[1]d/# IF USER IS "dev%[1]d" THEN ALLOW`, i, i%100))
		b.SetUser(fmt.Sprint("dev", i), decide.User{Attributes: map[string]string{"tenant": fmt.Sprint("tenant", i%100)}})
	}
	b.Load("policy.lot", policy(lines...))
	eng := decide.New()
	require.NoError(tb, eng.Apply(&b))
	return eng
}

func crossesTenants(r Request, d decide.Decision) bool {
	levels := strings.Split(r.Topic, "/")
	return d.Allowed() && len(levels) > 1 && levels[0] == "t" && levels[1] != r.Client.Attributes["tenant"]
}

func TestPolicyFindsAPlantedLeak(t *testing.T) {
	for name, planted := range map[string]string{
		"one device's tenant": `Leak 5 Publish t/tenant8/dev7/# IF USER IS "dev7" THEN ALLOW`,
		"a wildcard":          `Leak 5 Publish t/+/dev7/# IF USER IS "dev7" THEN ALLOW`,
		"the wrong level":     `Leak 5 Subscribe t/+/reports/+ IF USER HAS Staff AND ATTRIBUTE tenant IS TOPIC POSITION 4 THEN ALLOW`,
		"a prefix":            `Leak 5 Subscribe t/tenant1/# IF ATTRIBUTE tenant STARTS WITH "tenant1" AND USER IN GROUP "audit" THEN ALLOW`,
		"many tests": `Leak 5 Subscribe t/+/fw/+/beta IF USER MATCHES REGEX "^ota-[0-9]{4}$" AND ADDRESS IN "10.9.0.0/16" ` +
			`AND ATTRIBUTE ring IS "canary" AND NOT USER HAS Staff THEN ALLOW`,
	} {
		eng := tenants(t, planted)
		p, err := analysis.Of(eng)
		require.NoError(t, err)
		words, most := newVocabulary(p), 0
		for seed := range 10 {
			runs := 0
			for found := false; !found; runs++ {
				require.Less(t, runs, 10_000, "%s, seed %d", name, seed)
				for r, d := range words.run(eng, fmt.Append(nil, seed, runs)) {
					if crossesTenants(r, d) {
						require.Equal(t, "Leak", d.Rule(), r)
						found = true
					}
				}
			}
			most = max(most, runs)
		}
		t.Logf("%s: at most %d runs", name, most)
	}
}

func FuzzPolicy(f *testing.F) {
	Policy(f, tenants(f, `Sound 5 Publish status ALLOW`), func(t *testing.T, r Request, d decide.Decision) {
		t.Helper()
		require.False(t, crossesTenants(r, d), r)
	})
}

func TestDrawsFromAnyPolicy(t *testing.T) {
	for seed := range uint64(150) {
		g := gen.New(seed, nil).Extended()
		rules := g.Policy(dsl.Subscribe)
		if seed == 0 {
			rules = nil
		}
		eng := loadEngine(t, g.Text(rules...))
		p, err := analysis.Of(eng)
		require.NoError(t, err)
		ref := NewReference(rules, false)
		for r, d := range newVocabulary(p).run(eng, nil) {
			if r.Op == "receive" && eng.Client(r.Client).Connect().Allowed() {
				require.Equal(t, ref.Receive(Identity(r.Client), r.Topic), answerOf(d), r)
			}
		}
	}
}
