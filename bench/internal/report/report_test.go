package report

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

func cost(op workload.Op, contender string, goroutines int, ns float64) measure.Cost {
	return measure.Cost{
		Op: op, Contender: contender, Goroutines: goroutines, Requests: 100,
		Time: measure.NewFigure(ns), Allocs: measure.NewFigure(0),
	}
}

// sample has made-up figures for each table.
func sample() *Report {
	const pub, recv, own = workload.Publish, workload.Receive, workload.SubscribeOwn
	mix := func(op workload.Op) measure.Mix { return measure.Mix{Op: op, Requests: 100, Allowed: 70, Denied: 30} }
	load := func(name string, ns float64, heap, index int64) measure.Load {
		return measure.Load{Contender: name, Time: measure.NewFigure(ns), Put: measure.NewFigure(1), HeapBytes: heap, IndexBytes: index}
	}
	return &Report{Machine: Machine{"Some CPU", 2, "linux", "amd64", "go1"}, Results: []measure.Result{{
		Workload: "fleet", Rules: 100_000, Mixes: []measure.Mix{mix(pub)},
		Costs: []measure.Cost{cost(pub, "topicacl", 1, 100), cost(pub, "topicacl", 2, 60), cost(pub, "gsl", 1, 1000), cost(pub, "map", 1, 40)},
		Loads: []measure.Load{load("topicacl", 1e8, 2e7, 1e7)},
	}, {
		Workload: "fleet", Rules: 1_000_000, Mixes: []measure.Mix{mix(pub)},
		Costs:     []measure.Cost{cost(pub, "topicacl", 1, 200), cost(pub, "gsl", 1, 1800)},
		Latencies: []measure.Latency{{Op: pub, Contender: "topicacl", Percentiles: measure.Percentiles{Samples: 9, P50: 1, P99: 2, P999: 3}}},
		Reloads:   []measure.Reload{{Op: pub, Quiet: measure.Percentiles{P99: 400}, Busy: measure.Percentiles{P99: 1000}}},
		Loads:     []measure.Load{load("topicacl", 1.2e9, 2.5e8, 1.5e8), load("gsl", 2e9, 9e8, 0)},
	}, {
		Workload: "fleet", Rules: 1_000_000, Mixes: []measure.Mix{mix(recv), mix(own)},
		Costs: []measure.Cost{cost(recv, "topicacl", 1, 250), cost(recv, "gsl", 1, 1800), cost(own, "topicacl", 1, 700)},
	}}}
}

func TestTargets(t *testing.T) {
	r := sample()
	r.Results[2].Costs[2].Allocs = measure.NewFigure(0.001)
	assert.Equal(t, [][]string{
		{"fleet: speed against gsl (publish, receive)", "100,000", "≥ 8×", "≥ 15×", "10.0×", "met"},
		{"fleet: speed against gsl (publish, receive)", "1,000,000", "≥ 10×", "≥ 15×", "9.00×, 7.20×", "MISSED"},
		{"fleet: time against the map (publish, receive)", "100,000", "≤ 3.5×", "≤ 2×", "2.50×", "met"},
		{"fleet: subscribe to own subtree against publish", "1,000,000", "≤ 4×", "≤ 2×", "3.50×", "met"},
		{"allocations per decision, the most in 4 rings", "all", "0", "", "<0.01", "MISSED"},
		{"fleet: two cores against one", "100,000", "≥ 1.8×", "", "1.67×", "MISSED"},
		{"fleet: p99 while reloading against quiet", "1,000,000", "≤ 2×", "", "2.50×", "MISSED"},
		{"fleet: index bytes a rule (whole engine: 250 B)", "1,000,000", "≤ 200 B", "≤ 100 B", "150 B", "met"},
		{"fleet: parse and compile against gsl's inserts", "1,000,000", "≤ 2×", "≤ 0.5×", "0.60×", "met"},
		{"fleet: load time against a tenth of the rules", "1,000,000", "≤ 15×", "", "12.0×", "met"},
		{"fleet: memory against a tenth of the rules", "1,000,000", "≤ 12×", "", "12.5×", "MISSED"},
	}, r.targets().rows)
}

func TestRatiosAreTakenWithinRounds(t *testing.T) {
	// The machine halves its speed in the middle of the second round.
	r := sample()
	r.Results = r.Results[:1]
	costs := r.Results[0].Costs
	costs[0].Time = measure.NewFigure(100, 100, 200)
	costs[1].Time = measure.NewFigure(50, 100, 100)
	costs[2].Time = measure.NewFigure(700, 1400, 1400)
	rows := r.targets().rows
	assert.Contains(t, rows, []string{"fleet: speed against gsl (publish, receive)", "100,000", "≥ 8×", "≥ 15×", "7.00×", "MISSED"})
	assert.Contains(t, rows, []string{"fleet: two cores against one", "100,000", "≥ 1.8×", "", "2.00×", "met"})
	assert.Contains(t, r.scaling().rows[0], "2.00×")
}

func TestCostTable(t *testing.T) {
	r := sample()
	r.Results[1].Costs[1].Requests = 10
	r.Results[1].Skips = []measure.Skip{{Op: workload.Publish, Contender: "map", Reason: "no reason"}}
	assert.Equal(t, `Time per decision
  workload  op           rules    topicacl  per second  allocs            gsl          map  against the fastest peer
  fleet     publish    100,000  100 ns ±0%      10.0 M       0    1.00 µs ±0%  40.0 ns ±0%                 10.0× gsl
  fleet     publish  1,000,000  200 ns ±0%      5.00 M       0  † 1.80 µs ±0%            –                 9.00× gsl
  † Too slow for the whole ring: checked and timed on a leading part of it.
  map left out (fleet): no reason.
`, r.costs(workload.Publish).text())
}

func TestDuration(t *testing.T) {
	for ns, want := range map[float64]string{
		0: "0 ns", 9.996: "10.0 ns", 99.96: "100 ns", 999.4: "999 ns", 999.6: "1.00 µs", 2.5e7: "25.0 ms", 4e12: "4,000 s",
	} {
		assert.Equal(t, want, duration(ns))
	}
}

func TestBenchstat(t *testing.T) {
	var b strings.Builder
	require.NoError(t, sample().WriteBenchstat(&b))
	require.NoError(t, whole().WriteBenchstat(&b))
	for _, line := range []string{
		"cpu: Some CPU",
		"BenchmarkMatch/workload=fleet/rules=1000000/contender=gsl/op=all-matches/goroutines=1 1 320.00 ns/op 0.00 allocs/op",
		"BenchmarkDecide/workload=fleet/rules=100000/contender=topicacl/op=publish/goroutines=2 1 60.00 ns/op 0.00 allocs/op",
		"BenchmarkLatency/workload=fleet/rules=1000000/contender=topicacl/op=publish 9 1 p50-ns 2 p99-ns 3 p99.9-ns",
		"BenchmarkLoad/workload=fleet/rules=1000000/contender=gsl/op=publish 1 2000000000 ns/op",
	} {
		assert.Contains(t, strings.Split(b.String(), "\n"), line)
	}
}

func TestJSONRoundTrip(t *testing.T) {
	var b strings.Builder
	require.NoError(t, whole().WriteJSON(&b))
	path := filepath.Join(t.TempDir(), "run.json")
	require.NoError(t, os.WriteFile(path, []byte(b.String()), 0o600))
	got, err := ReadJSON(path)
	require.NoError(t, err)
	assert.Equal(t, whole(), got)
}

// whole has all that the pages need, at one size. mochi is the fastest peer at publishing.
func whole() *Report {
	const pub = workload.Publish
	r := sample()
	r.Results = r.Results[1:]
	res := &r.Results[0]
	res.Costs = append(res.Costs, cost(pub, "map", 1, 50), cost(pub, "mochi", 1, 1400), cost(pub, "linear", 1, 900),
		cost(pub, "topicacl", 2, 100), cost(pub, "gsl", 2, 1200))
	res.Latencies = append(res.Latencies, measure.Latency{Op: pub, Contender: "gsl", Percentiles: measure.Percentiles{P99: 30}})
	res.Matching = &measure.Matching{Patterns: 9, Topics: 100, Matches: 150, Costs: []measure.Cost{
		cost(measure.BestMatch, "topicacl", 1, 50), cost(measure.AllMatches, "topicacl", 1, 80),
		cost(measure.BestMatch, "gsl", 1, 300), cost(measure.AllMatches, "gsl", 1, 320),
	}}
	for _, rules := range []int{12, 300} {
		r.Results = append(r.Results, measure.Result{
			Workload: "site", Rules: rules, Mixes: res.Mixes,
			Costs: []measure.Cost{cost(pub, "topicacl", 1, 50), cost(pub, "gsl", 1, float64(180+rules)), cost(pub, "map", 1, 20)},
		})
	}
	return r
}

func TestFillRewritesOnlyTheFigures(t *testing.T) {
	page, err := os.ReadFile("../../../BENCHMARKS.md")
	require.NoError(t, err)
	filled, err := whole().Fill("before\n" + string(page) + "after\n")
	require.NoError(t, err)
	assert.True(t, strings.HasPrefix(filled, "before\n") && strings.HasSuffix(filled, "after\n"))
	assert.Subset(t, strings.Split(filled, "\n"), []string{
		"| fleet | 1,000,000 | 200 ns ±0% | 7.00× mochi | 1.80 µs ±0% | 50.0 ns ±0% | 1.40 µs ±0% | 900 ns ±0% | 250 ns ±0% | 7.20× gsl | – |",
		"| … and the speed-up over one core | 2.00× (1.50×) |",
		"| Latency, p99 | 2.00 ns (30.0 ns) |",
		"| p99, at rest → reloading without pause | 400 ns → 1.00 µs |",
		"| Heap, bytes a rule | 250 (900) |",
		"| site: speed against gsl (publish, receive) | 12 | ≥ 4× |  | 3.84× | MISSED |",
		"| site: speed against gsl (publish, receive) | 300 | ≥ 4× |  | 9.60× | met |",
		"| site: time against the map (publish, receive) | 12 |  | ≤ 2× | 2.50× | short of the aim |",
		"| fleet | 9 | 1.50 | 50.0 ns ±0% | 300 ns ±0% | 6.00× | 80.0 ns ±0% | 320 ns ±0% | 4.00× | 0 |",
	})

	again, err := whole().Fill(filled)
	require.NoError(t, err)
	assert.Equal(t, filled, again)

	_, err = whole().Fill(strings.Replace(filled, "<!-- end trie -->", "", 1))
	assert.ErrorContains(t, err, "<!-- end trie -->")
	partial := whole()
	partial.Results[0].Reloads = nil
	_, err = partial.Fill(filled)
	assert.ErrorContains(t, err, "lacks figures for the fleet table")
}

func TestTargetsBySize(t *testing.T) {
	r := sample()
	r.Results[0].Rules = 1000
	table := r.targetsBySize()
	assert.Equal(t, []string{"measure", "must", "aim", "1,000", "1,000,000"}, table.header)
	assert.Equal(t, [][]string{
		{"fleet: speed against gsl (publish, receive)", "≥ 4×, ≥ 10×", "≥ 10×, ≥ 15×", "10.0× ★", "9.00×, 7.20× **MISSED**"},
		{"fleet: time against the map (publish, receive)", "≤ 3.5×", "≤ 2×", "2.50×", ""},
	}, table.rows[:2])
	assert.Equal(t, []string{"allocations per decision, the most in 4 rings: 0. It must be 0: met."}, table.notes)
}

func TestHeadlineNamesTheFastestPeerOfEachRow(t *testing.T) {
	r := whole()
	r.Results = append(sample().Results[:1], r.Results...)
	got, err := r.FillHeadline("a\n<!-- headline -->\nold\n<!-- /headline -->\nb")
	require.NoError(t, err)
	assert.Equal(t, `a
<!-- headline -->
| Rules | topicacl | Fastest peer | Its time | Ratio |
|--:|--:|--:|--:|--:|
| 100,000 | 100 ns | NATS gsl | 1.00 µs | 10.0× |
| 1,000,000 | 200 ns | mochi ledger | 1.40 µs | 7.00× |
<!-- /headline -->
b`, got)

	_, err = r.FillHeadline("no markers")
	assert.ErrorContains(t, err, "<!-- headline -->")
	_, err = (&Report{}).FillHeadline(got)
	assert.ErrorContains(t, err, "publish times")
}

func TestChart(t *testing.T) {
	text, err := sample().Chart()
	require.NoError(t, err)
	var chart struct {
		Lines []struct {
			Points string `xml:"points,attr"`
		} `xml:"polyline"`
		Texts []string `xml:"text"`
	}
	require.NoError(t, xml.Unmarshal([]byte(text), &chart))
	require.Len(t, chart.Lines, 2)
	// The scale runs from 100 ns to 10 µs, so 1 µs is half way up.
	assert.Equal(t, "70.0,384.0 560.0,334.0", chart.Lines[0].Points)
	assert.Equal(t, "70.0,218.0 560.0,175.6", chart.Lines[1].Points)
	assert.Subset(t, chart.Texts, []string{"100,000", "10 µs", "topicacl, 200 ns", "NATS gsl, 1.80 µs"})

	r := sample()
	r.Results = append(r.Results, whole().Results[2:]...)
	text, err = r.Chart()
	require.NoError(t, err)
	chart.Lines = nil
	require.NoError(t, xml.Unmarshal([]byte(text), &chart))
	require.Len(t, chart.Lines, 5)
	assert.Equal(t, "89.4,590.9 431.9,590.9", chart.Lines[3].Points, "the site's 50 ns, in a panel below")

	_, err = (&Report{}).Chart()
	assert.Error(t, err)
}
