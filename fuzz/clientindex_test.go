package fuzz

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/index"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/limit"
)

// Listing a filter's topics is slow, so this asks many more filters of two engines with the same
// changes pending, of which one has client indexes.
func TestClientIndexesChangeNoCoverage(t *testing.T) {
	outOfSteps := 0
	trial(func(t *testing.T, g *gen.Gen, seen tally) {
		t.Helper()
		defer maybeCollide(g)()
		maybeExtend(g)
		rules := g.Policy(dsl.Subscribe)
		for range g.Intn(8) {
			rules = append(rules, g.Rival(gen.Pick(g, rules...)))
		}
		var kept, removed, put []*dsl.Rule
		for _, r := range rules {
			to := gen.Pick(g, &kept, &kept, &kept, &removed, &put)
			if r.Scope == dsl.Connect { // The last cannot be removed.
				to = &kept
			}
			*to = append(*to, r)
		}

		walk := gen.Pick(g, 0, 0, 1, 3)
		defer index.ForceClientIndexes(walk)()
		defer withRoom(1<<30, 2000)()
		changed := func() *decide.Engine {
			eng := loadEngine(t, g.Text(slices.Concat(removed, kept)...))
			for _, r := range put {
				require.NoError(t, eng.Put("put.lot", g.Text(r)))
			}
			for _, r := range removed {
				require.NoError(t, eng.Remove(r.Name))
			}
			return eng
		}
		eng := changed()
		index.ClientIndexes.MinRules = limit.Rules
		plain := changed()

		for range 6 {
			id := g.Identity()
			with, without := eng.Client(decide.Identity(id)), plain.Client(decide.Identity(id))
			for range 20 {
				filter := g.Filter(rules, id)
				got, gotCut := subscribe(with, filter)
				want, wantCut := subscribe(without, filter)
				switch seen[want.Coverage().String()]++; {
				case answerOf(got) == answerOf(want):
				// The two take different steps, and how many depends on the process's hash seed.
				case gotCut && got.Reason() == decide.ReasonPartial, wantCut && want.Reason() == decide.ReasonPartial:
					outOfSteps++
				default:
					t.Fatalf("%q for %#v is %v after a walk of %d, and %v with no clientIndex\n%s", filter, id, got, walk, want, slices.Concat(kept, put))
				}
			}
		}
	}).seeded(t, 400, map[string]int{"full": 10, "partial": 10, "none": 10})
	assert.Less(t, outOfSteps, 48, "of 48,000 filters")
}

// A walk of these fleets would pass the work limit, and say partial to everything.
func TestBroadFiltersAreExactOnALargeFleet(t *testing.T) {
	const none, partial, full = decide.CoverageNone, decide.CoveragePartial, decide.CoverageFull
	devices := func(body string) []byte {
		return rulesOf(limit.SubscribeWork/2, func(i int) string {
			return fmt.Sprintf(`Dev%d 5 Subscribe t%d/dev-%[1]d/data/# %[3]s`, i, i/200, strings.ReplaceAll(body, "NAME", fmt.Sprintf(`"dev-%d"`, i)))
		})
	}
	check := func(eng *decide.Engine, id decide.Identity, filter string, want decide.Coverage) {
		t.Helper()
		c, got := eng.Client(id), none
		assert.Zero(t, testing.AllocsPerRun(1, func() { got = c.Subscribe(filter).Coverage() }))
		assert.Equal(t, want, got, "%q for %+v", filter, id)
	}
	stranger, device := decide.Identity{User: "eve"}, decide.Identity{User: "dev-65000"}

	eng := loadEngine(t, append(devices(`IF USER IS NAME THEN ALLOW ELSE DENY`), policy(
		`Tag 9 Subscribe zz/tag IF USER HAS T THEN ALLOW`,
		`Group 9 Subscribe zz/group IF USER IN GROUP "g" THEN ALLOW`,
		`Id 9 Subscribe zz/id IF CLIENTID IS "id" THEN ALLOW`,
		`Site 9 Subscribe zz/site IF ATTRIBUTE site IS "north" THEN ALLOW`,
		`Net 9 Subscribe zz/net IF ADDRESS IN "10.0.0.0/8" THEN ALLOW`,
		`Prefix 9 Subscribe zz/prefix IF USER STARTS WITH "ops-" THEN ALLOW`,
		`Hidden 9 Subscribe t7/dev-1400/data/x IF USER IS "eve" THEN ALLOW`)...))
	eng.SetUser("listed", decide.User{Tags: []string{"T"}})
	for _, filter := range []string{"#", "+/+/#"} {
		check(eng, stranger, filter, none)
		for _, id := range []decide.Identity{
			device, {Tags: []string{"T"}}, {Groups: []string{"g"}}, {ClientID: "id"}, {User: "listed"}, {User: "ops-1"},
			{Attributes: map[string]string{"site": "north"}}, {Address: netip.MustParseAddr("10.1.2.3")},
		} {
			check(eng, id, filter, partial)
			check(eng, id, "+/+/+/+/+/+", map[bool]decide.Coverage{false: none, true: partial}[id.User == device.User])
		}
	}
	require.NoError(t, eng.Remove("Dev65000"))
	check(eng, device, "#", none)
	require.NoError(t, eng.Remove("Dev1400"))
	check(eng, stranger, "#", partial)
	require.NoError(t, eng.Put("put.lot", policy(`Hidden 9 Subscribe zz IF USER IS "dev-65000" THEN ALLOW`)))
	check(eng, stranger, "#", none)
	check(eng, device, "#", partial)

	eng = loadEngine(t, append(devices(`IF USER IS NAME THEN DENY`), policy(`All 9 Subscribe # ALLOW`)...))
	check(eng, stranger, "#", full)
	check(eng, device, "#", partial)
}

// Always hides the ALLOW of Unless, but its DENY keeps it in their pattern's list.
func TestRemovingARuleBringsBackWhatItHidInAClientIndex(t *testing.T) {
	defer index.ForceClientIndexes(0)()
	defer withRoom(1<<20, 1<<20)()
	eng := loadEngine(t, policy(
		`Always 5 Subscribe a/b ALLOW`,
		`Unless 5 Subscribe a/b IF USER IS "bob" THEN DENY ELSE ALLOW`))
	require.NoError(t, eng.Remove("Always"))
	assert.Equal(t, decide.CoveragePartial, eng.Client(decide.Identity{User: "ana"}).Subscribe("a/+").Coverage())
}

// The client index is given up before its last rule, which is the only one to admit the client.
func TestTrieTakesOverFromAClientIndexWithManyRulesForTheClient(t *testing.T) {
	text := rulesOf(12_000, func(i int) string {
		user := map[bool]string{false: "bob", true: "ana"}[i%4 == 0]
		return fmt.Sprintf(`R%d 5 Subscribe %064d IF USER IS %q AND USER STARTS WITH "x" THEN ALLOW`, i, i, user)
	})
	for last, want := range map[string]decide.Coverage{"ana": decide.CoveragePartial, "bob": decide.CoverageNone} {
		eng := loadEngine(t, slices.Concat(text, policy(`Last 9 Subscribe z IF USER IS "`+last+`" THEN ALLOW`)))
		assert.Equal(t, want, eng.Client(decide.Identity{User: "ana"}).Subscribe("#").Coverage())
	}
}
