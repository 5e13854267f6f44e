package workload

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/limit"
)

func TestRulesAreAllInTheMeasuredScope(t *testing.T) {
	for _, kind := range Kinds {
		// 203 rules are one full tenant, and 204 leave the next without a device.
		for _, spec := range kind.Specs([]int{MinRules, 10, 203, 204, 1000}, []Op{Publish, Receive}) {
			spec.Ring = 10
			rules, err := spec.Generate().Parse()
			require.NoError(t, err)
			inScope := 0
			for _, r := range rules {
				if r.Scope == spec.Op.Scope() {
					inScope++
				}
			}
			assert.Len(t, rules, spec.Rules, kind.Name)
			assert.Equal(t, spec.Rules, inScope, kind.Name)
		}
	}
}

func TestSeedDecidesEverything(t *testing.T) {
	for _, kind := range Kinds {
		for _, spec := range kind.Specs([]int{100}, []Op{Receive, Subscribe}) {
			spec.Rules, spec.Ring = min(spec.Rules, 100), 20
			first := spec.Generate()
			assert.Equal(t, first, spec.Generate(), kind.Name)
			spec.Seed++
			assert.NotEqual(t, first.Ring, spec.Generate().Ring, kind.Name)
		}
	}
}

// hitRate returns the share of requests, on a ring's third lap, whose topic the client has met.
func hitRate(ring Ring) float64 {
	seen, hits := map[Request]bool{}, 0
	for range 3 {
		if hits = 0; ring.Stamped {
			Restamp(ring.Requests)
		}
		for _, r := range ring.Requests {
			if seen[r] {
				hits++
			}
			seen[Request{strings.Clone(r.Topic), r.Client}] = true
		}
	}
	return float64(hits) / float64(len(ring.Requests))
}

func TestTopicsRepeatOnlyWhereMeant(t *testing.T) {
	want := map[Traffic][2]float64{Unique: {0, 0.002}, Repeating: {1, 0}, Drifting: {0.7, 0.05}}
	for _, kind := range Kinds {
		spec := kind.Specs([]int{10}, []Op{Receive})[0]
		spec.Ring = min(cmp.Or(kind.ring, 20_000), 20_000)
		assert.InDelta(t, want[kind.Traffic][0], hitRate(spec.Generate().Ring), want[kind.Traffic][1], kind.Name)
	}
}

func TestVehicleTopicsAreLong(t *testing.T) {
	m, r := newVehicles(1, 1), stream(1, 0)
	for range 2000 {
		assert.InDelta(t, 100, len(m.topic(r).Topic), 30)
	}
}

func TestLargestSourceIsWithinTheLimit(t *testing.T) {
	const sample = 3000
	for _, kind := range Kinds {
		spec := kind.Specs([]int{MaxRules}, []Op{Receive})[0]
		m := kind.model(spec.Rules, 1)
		var src []byte
		for i := range sample {
			src = m.rule(spec.Rules-1-i%spec.Rules).append(src, Receive.Scope())
		}
		assert.Less(t, len(src)/sample*spec.Rules, limit.SourceBytes*9/10, kind.Name)
	}
}

func TestThreeLevelsInTenAreWild(t *testing.T) {
	m := newWildcards(5000, 1)
	wild, levels := 0, 0
	for i := range 5000 {
		pattern := strings.TrimSuffix(m.rule(i).pattern, "/#")
		wild, levels = wild+strings.Count(pattern, "+"), levels+strings.Count(pattern, "/")+1
	}
	assert.InDelta(t, 0.3, float64(wild)/float64(levels), 0.015)
}

func TestLongTopicsAreEightToTwelveDeep(t *testing.T) {
	m, r := newLong(1000, 1), stream(1, 0)
	depths := map[int]bool{}
	for range 2000 {
		depths[strings.Count(m.topic(r).Topic, "/")+1] = true
	}
	assert.Equal(t, map[int]bool{8: true, 9: true, 10: true, 11: true, 12: true}, depths)
}

func TestSiteTopicsAreOfEveryUsualSize(t *testing.T) {
	m, r := newSite(300, 1), stream(1, 0)
	depths, shortest, longest := map[int]bool{}, limit.TopicBytes, 0
	for range 5000 {
		topic := m.topic(r).Topic
		depths[strings.Count(topic, "/")+1] = true
		shortest, longest = min(shortest, len(topic)), max(longest, len(topic))
	}
	assert.Equal(t, map[int]bool{2: true, 3: true, 4: true, 5: true, 6: true, 7: true}, depths)
	assert.Equal(t, []int{10, 60}, []int{shortest, longest})
}

func TestHostileTopicsReachTheLimit(t *testing.T) {
	r, longest := stream(1, 0), 0
	for range 50 {
		longest = max(longest, len(hostile{}.topic(r).Topic), len(hostile{}.filter(r).Topic))
	}
	assert.Equal(t, limit.TopicBytes, longest)
}

func TestRequestsFromAFileKeepTheirShares(t *testing.T) {
	write := func(name, text string) string {
		path := filepath.Join(t.TempDir(), name)
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		return path
	}
	all, err := Own{
		Policies: []string{write("p.lot", "DEFINE RULE r WITH PRIORITY 1 FOR Publish ALLOW")},
		Users:    write("u.json", `{"users": {"ana": {"tags": ["B"]}}}`),
		Requests: write("r.jsonl", `{"op":"publish","topic":"a","user":"ana","tags":["A"]}
			{"op":"publish","topic":"a","user":"ana","tags":["A"]}
			{"op":"publish","topic":"b","user":"ana"}
			{"op":"Connect","user":"ana"}`),
	}.Read(Ops)
	require.NoError(t, err)

	require.Len(t, all, 2)
	w, can := all[0], all[1]
	require.Len(t, w.Clients, 2)
	assert.Equal(t, []string{"A", "B"}, w.Clients[0].Tags)
	counts := map[Request]int{}
	for _, r := range w.Ring.Requests {
		counts[r]++
	}
	assert.Equal(t, map[Request]int{{"a", 0}: 43692, {"b", 1}: 21846}, counts)
	assert.Equal(t, Can, can.Ring.Op)
	assert.Equal(t, Request{"Connect", 0}, can.Ring.Requests[0])
	assert.Equal(t, w.Clients[1:], can.Clients)
}

func TestDrawnClientsFitTheirConditions(t *testing.T) {
	for _, cond := range []string{
		`ATTRIBUTE site IS "north"`,
		`ATTRIBUTE site IS TOPIC POSITION 2`,
		`TOPIC POSITION 3 IS ATTRIBUTE site + "-" + USER`,
		`USER IN GROUP TOPIC POSITION 2`,
		`CLIENTID IS USER`,
		`CLIENTID STARTS WITH ATTRIBUTE tenant + ":"`,
		`ADDRESS IN "2001:db8::/32"`,
		`ADDRESS NOT IN "10.0.0.0/8"`,
	} {
		src := []byte(`DEFINE RULE r WITH PRIORITY 1 FOR Publish TO TOPIC "a/+/#" IF ` + cond + ` THEN ALLOW`)
		rules, err := (&Workload{Files: []decide.File{{Name: "p.lot", Data: src}}}).Parse()
		require.NoError(t, err)
		eng := decide.New()
		require.NoError(t, eng.Load("p.lot", src))

		m, r, allowed := mimic{rules: rules}, stream(1, 0), 0
		for range 200 {
			if req := m.request(r, []int{0}); eng.Client(m.member(req.Client).id).Publish(req.Topic).Allowed() {
				allowed++
			}
		}
		assert.InDelta(t, 160, allowed, 38, cond)
	}
}
