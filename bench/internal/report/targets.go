package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

// What became of a target.
const missed, met, metAim, shortOfAim = "MISSED", "met", "met, aim too", "short of the aim"

// A goal is the bound that a measure must reach, and the one that we aim for.
type goal struct {
	atMost    bool
	must, aim float64 // either is zero where there is none
	unit      string
}

func atLeast(must, aim float64) goal { return goal{false, must, aim, "×"} }
func atMost(must, aim float64) goal  { return goal{true, must, aim, "×"} }

func (g goal) reached(bound float64, values []float64) bool {
	if g.atMost {
		return slices.Max(values) <= bound
	}
	return slices.Min(values) >= bound
}

// judge adds a row for the values that were measured, of which the worst
// counts. A zero stands for one that was not.
func (t *table) judge(name string, rules int, g goal, values ...float64) {
	values = slices.DeleteFunc(values, func(v float64) bool { return v == 0 })
	if len(values) == 0 {
		return
	}
	var measured []string
	for _, v := range values {
		measured = append(measured, number(v)+g.unit)
	}
	sign := "≥"
	if g.atMost {
		sign = "≤"
	}
	bound := func(v float64) string {
		if v == 0 {
			return ""
		}
		return fmt.Sprintf("%s %g%s", sign, v, g.unit)
	}
	status := missed
	switch {
	case g.aim != 0 && g.reached(g.aim, values):
		status = metAim
	case g.must == 0:
		status = shortOfAim
	case g.reached(g.must, values):
		status = met
	}
	t.add(name, count(rules), bound(g.must), bound(g.aim), strings.Join(measured, ", "), status)
}

// ratio returns a over b, or 0 if either was not measured.
func ratio(a, b float64) float64 {
	if b == 0 {
		return 0
	}
	return a / b
}

// WriteTargets writes each of the project's targets that the run measured, and
// whether it is met.
func (r *Report) WriteTargets(w io.Writer) error {
	t := r.smallTargets()
	if t.rows = append(t.rows, r.targets().rows...); len(t.rows) == 0 {
		return nil
	}
	_, err := io.WriteString(w, "\n"+t.text())
	return err
}

func newTargets() *table {
	return &table{title: "Targets", labels: 1, header: []string{"measure", "rules", "must", "aim", "measured", "status"}}
}

// smallTargets has the targets for policies of the sizes that most brokers have.
func (r *Report) smallTargets() *table {
	t := newTargets()
	for _, n := range r.sizes("site", 0) {
		t.judge("site"+againstRival, n, atLeast(4, 0), r.both("site", n, rival, ours)...)
	}
	for _, n := range r.sizes("site", 0) {
		t.judge("site"+againstFloor, n, atMost(0, 2), r.both("site", n, ours, measure.FloorName)...)
	}
	for _, name := range []string{"crowd", "wildcards", "own-subtree"} {
		for _, n := range r.sizes(name, 0) {
			if n <= 20 {
				t.judge(name+againstRival, n, atLeast(2.5, 4), r.both(name, n, rival, ours)...)
			}
		}
	}
	return t
}

// targets has all the others.
func (r *Report) targets() *table {
	t := newTargets()
	r.speedTargets(t)
	r.allocTarget(t)
	r.concurrencyTargets(t)
	r.loadTargets(t)
	return t
}

// sizes returns the sizes at which a workload was measured, from least up.
func (r *Report) sizes(name string, least int) []int {
	var sizes []int
	for _, res := range r.Results {
		if res.Workload == name && res.Rules >= least {
			sizes = appendNew(sizes, res.Rules)
		}
	}
	slices.Sort(sizes)
	return sizes
}

const (
	ours, rival  = measure.EngineName, measure.RivalName
	againstRival = ": speed against gsl (publish, receive)"
	againstFloor = ": time against the map (publish, receive)"
)

// both returns a's time over b's, for publish and for receive.
func (r *Report) both(name string, rules int, a, b string) (ratios []float64) {
	for _, op := range []workload.Op{workload.Publish, workload.Receive} {
		ratios = append(ratios, r.cost(key{name, rules, op, a, 1}).Over(r.cost(key{name, rules, op, b, 1})))
	}
	return ratios
}

func (r *Report) speedTargets(t *table) {
	goals := map[int]goal{10: atLeast(2.5, 10), 1000: atLeast(4, 10), 100_000: atLeast(8, 15), 1_000_000: atLeast(10, 15)}
	for _, n := range r.sizes("fleet", 0) {
		if g, ok := goals[n]; ok {
			t.judge("fleet"+againstRival, n, g, r.both("fleet", n, rival, ours)...)
		}
	}
	for _, name := range []string{"wildcards", "crowd", "long"} {
		for _, n := range r.sizes(name, 1000) {
			t.judge(name+againstRival, n, atLeast(3, 10), r.both(name, n, rival, ours)...)
		}
	}
	for _, n := range r.sizes("fleet", 1000) {
		t.judge("fleet"+againstFloor, n, atMost(3.5, 2), r.both("fleet", n, ours, measure.FloorName)...)
	}
	for _, n := range r.sizes("fleet", 0) {
		t.judge("fleet: subscribe to own subtree against publish", n, atMost(4, 2), ratio(
			r.cost(key{"fleet", n, workload.SubscribeOwn, ours, 1}).Median, r.cost(key{"fleet", n, workload.Publish, ours, 1}).Median))
	}
}

func (r *Report) allocTarget(t *table) {
	var all []float64
	for _, res := range r.Results {
		for _, c := range res.Costs {
			if c.Contender == measure.EngineName && c.Goroutines == 1 {
				all = append(all, c.Allocs.Median)
			}
		}
	}
	if len(all) == 0 {
		return
	}
	worst, status := slices.Max(all), met
	if worst > 0 {
		status = missed
	}
	t.add(fmt.Sprintf("allocations per decision, the most in %d rings", len(all)), "all", "0", "", allocs(worst), status)
}

func (r *Report) concurrencyTargets(t *table) {
	for _, n := range r.sizes("fleet", 0) {
		on := func(cores int) measure.Figure {
			return r.cost(key{"fleet", n, workload.Publish, measure.EngineName, cores})
		}
		t.judge("fleet: two cores against one", n, atLeast(1.8, 0), on(1).Over(on(2)))
	}
	r.each([]workload.Op{workload.Publish}, func(res measure.Result, _ measure.Mix) {
		for _, l := range res.Reloads {
			t.judge(res.Workload+": p99 while reloading against quiet", res.Rules, atMost(2, 0), ratio(l.Busy.P99, l.Quiet.P99))
		}
	})
}

// load returns what was measured of loading a Publish policy, or zeros.
func (r *Report) load(name string, rules int, contender string) (found measure.Load) {
	r.each([]workload.Op{workload.Publish}, func(res measure.Result, _ measure.Mix) {
		for _, l := range res.Loads {
			if res.Workload == name && res.Rules == rules && l.Contender == contender {
				found = l
			}
		}
	})
	return found
}

func (r *Report) loadTargets(t *table) {
	const million = 1_000_000
	load := func(rules int) measure.Load { return r.load("fleet", rules, measure.EngineName) }
	if l := load(million); l.IndexBytes != 0 {
		name := fmt.Sprintf("fleet: index bytes a rule (whole engine: %s B)", number(float64(l.HeapBytes)/million))
		t.judge(name, million, goal{true, 200, 100, " B"}, float64(l.IndexBytes)/million)
	}
	sizes := r.sizes("fleet", 0)
	for _, n := range sizes {
		t.judge("fleet: parse and compile against gsl's inserts", n, atMost(2, 0.5),
			ratio(load(n).Time.Median, r.load("fleet", n, measure.RivalName).Time.Median))
	}
	for _, n := range sizes {
		if large, small := load(n), load(n/10); n%10 == 0 {
			t.judge("fleet: load time against a tenth of the rules", n, atMost(15, 0), ratio(large.Time.Median, small.Time.Median))
			t.judge("fleet: memory against a tenth of the rules", n, atMost(12, 0), ratio(float64(large.HeapBytes), float64(small.HeapBytes)))
		}
	}
}
