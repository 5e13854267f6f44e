package fuzz

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/limit"
)

// BenchmarkWorstRequest times the dearest requests that we know how to make.
func BenchmarkWorstRequest(b *testing.B) {
	longest := func(unit string) string { return strings.Repeat(unit, limit.TopicBytes/len(unit)) }
	fixed := func(text []byte) func() []byte { return func() []byte { return text } }
	million := func() []byte { return fleet(1_000_000) }
	// No client index helps where the rules need no name, or where the client has one that they all take.
	millionWith := func(test string) func() []byte {
		return func() []byte { return bytes.ReplaceAll(million(), []byte("USER IS"), []byte(test)) }
	}
	refusals := func() []byte {
		grants := bytes.ReplaceAll(fleet(500_000), []byte("USER IS"), []byte("USER STARTS WITH"))
		return append(grants, strings.NewReplacer("RULE ", "RULE No", "Subscribe", "SubscribeFilter", "ALLOW", "DENY", `"+/+/+/firmware/#"`, `"$x"`).Replace(string(grants))...)
	}
	small := fixed(fleet(1000))
	everyMix := func() []byte { return eachMix(14, `IF USER HAS None THEN ALLOW`) }
	namelessMix := func() []byte { return eachMix(14, `IF USER STARTS WITH "none" THEN ALLOW`) }
	hiddenMix := func() []byte { return hiddenDenies(14) }
	positions := fixed(contradictions(limit.Levels))
	regex := func(expr string) func() []byte {
		return fixed(policy(`R 1 Subscribe # IF USER MATCHES REGEX "` + expr + `" THEN ALLOW`))
	}
	receive, subscribe := (*decide.Client).Receive, (*decide.Client).Subscribe

	for _, tc := range []struct {
		name       string
		policy     func() []byte
		ask        func(*decide.Client, string) decide.Decision
		user, text string
	}{
		{"topic/slashes", small, receive, "ana", longest("/")},
		{"topic/non-ascii", small, receive, "ana", longest("é")},
		{"topic/every-mix", everyMix, receive, "ana", strings.Repeat("a/", 14)},
		{"filter/pluses", small, subscribe, "ana", longest("+/")},
		{"filter/million-rules", million, subscribe, "ana", "#"},
		{"filter/million-rules-long", million, subscribe, "ana", "+/+/+/" + longest("+/")[6:]},
		{"filter/million-prefixes", millionWith("USER STARTS WITH"), subscribe, "ana", "#"},
		{"filter/million-prefixes-long", millionWith("USER STARTS WITH"), subscribe, "ana", "+/+/+/" + longest("+/")[6:]},
		{"filter/million-grants", millionWith(`USER IS "ana" OR USER IS`), subscribe, "ana", "+/+/dev-nobody0/#"},
		{"filter/million-prefixes-and-refusals", refusals, subscribe, "ana", "#"},
		{"filter/every-mix", namelessMix, subscribe, "ana", "#"},
		{"filter/hidden-denies", hiddenMix, subscribe, "ana", "#"},
		{"filter/positions", positions, subscribe, "ana", "#"},
		{"filter/positions-long-name", positions, subscribe, strings.Repeat("a", 1000), "#"},
		{"name/no-regex", small, receive, longest("a"), "a"},
		{"name/anchored-regex", regex(`^[a-z]+-\d+$`), receive, longest("a"), "a"},
		{"name/unanchored-regex", regex(`[a-z]+-\d+`), receive, longest("a"), "a"},
		{"name/largest-regex", regex(`[a-z]{990}\w{990}!`), receive, longest("a"), "a"},
		{"name/largest-regex-256-bytes", regex(`(?:a?){330}(?:\w?){160}!`), receive, strings.Repeat("a", 256), "a"},
	} {
		var eng *decide.Engine
		b.Run(tc.name, func(b *testing.B) {
			if eng == nil {
				eng = loadEngine(b, tc.policy())
				b.ResetTimer()
			}
			var d decide.Decision
			for range b.N { // a new client each time, as only its first request runs a regex
				d = tc.ask(eng.Client(decide.Identity{User: tc.user}), tc.text)
			}
			require.False(b, d.Allowed())
			require.NotEqual(b, decide.ReasonInvalid, d.Reason())
		})
	}
}
