package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

// WriteTables writes a table for each kind of figure that was measured.
func (r *Report) WriteTables(w io.Writer) error {
	text := r.Machine.String() + "\n"
	for _, t := range []*table{r.mixes(), r.costs(workload.Ops...), r.scaling(), r.latencies(), r.reloads(), r.loads(), r.matching()} {
		if len(t.rows) > 0 {
			text += "\n" + t.text()
		}
	}
	_, err := io.WriteString(w, text)
	return err
}

// row starts a row with the columns that all tables of results begin with.
func row(res measure.Result, op workload.Op, cells ...string) []string {
	return append([]string{res.Workload, string(op), count(res.Rules)}, cells...)
}

func header(cells ...string) []string {
	return append([]string{"workload", "op", "rules"}, cells...)
}

// each visits the rings of the given operations: by workload, then by
// operation, then by size.
func (r *Report) each(ops []workload.Op, visit func(measure.Result, measure.Mix)) {
	var names []string
	for _, res := range r.Results {
		names = appendNew(names, res.Workload)
	}
	for _, name := range names {
		for _, op := range ops {
			for _, res := range r.Results {
				i := slices.IndexFunc(res.Mixes, func(m measure.Mix) bool { return m.Op == op })
				if res.Workload == name && i >= 0 {
					visit(res, res.Mixes[i])
				}
			}
		}
	}
}

func (r *Report) mixes() *table {
	t := &table{
		title: "Requests, each checked against the reference evaluator", labels: 2,
		header: header("ring", "clients", "mean bytes", "allowed", "denied", "no rule", "partial"),
	}
	r.each(workload.Ops, func(res measure.Result, m measure.Mix) {
		of := func(n int) string { return share(n, m.Requests) }
		t.add(row(res, m.Op, count(m.Requests), count(m.Clients), count(m.Bytes/m.Requests),
			of(m.Allowed), of(m.Denied+m.Invalid), of(m.Missed), of(m.Partial))...)
		if m.Invalid > 0 {
			t.notes = append(t.notes, fmt.Sprintf("%s %s: %s of the requests are denied as invalid.", res.Workload, m.Op, of(m.Invalid)))
		}
		if m.Settled > 0 {
			t.notes = append(t.notes, fmt.Sprintf(
				"%s %s: for %s of the filters the engine reached its work limit and answered partial or refused.", res.Workload, m.Op, of(m.Settled)))
		}
	})
	return t
}

// costsOf returns the costs of one ring at the fewest goroutines measured.
func costsOf(res measure.Result, op workload.Op) []measure.Cost {
	return slices.DeleteFunc(slices.Clone(res.Costs), func(c measure.Cost) bool {
		return c.Op != op || c.Goroutines != res.Costs[0].Goroutines
	})
}

// isPeer reports whether a contender is another library, and not a yardstick.
func isPeer(name string) bool {
	return name != measure.EngineName && name != measure.FloorName && name != measure.ReferenceName
}

// costOf returns a contender's cost among those of one ring, or the zero cost.
func costOf(costs []measure.Cost, name string) measure.Cost {
	if i := slices.IndexFunc(costs, func(c measure.Cost) bool { return c.Contender == name }); i >= 0 {
		return costs[i]
	}
	return measure.Cost{}
}

// fastestPeer returns, among the costs of one ring, the peer that the engine leads by
// least, and its time over the engine's. That is 0 if either is missing.
func fastestPeer(costs []measure.Cost) (peer measure.Cost, lead float64) {
	for _, c := range costs {
		if over := c.Time.Over(costOf(costs, measure.EngineName).Time); isPeer(c.Contender) && (lead == 0 || over < lead) {
			peer, lead = c, over
		}
	}
	return peer, lead
}

// leadCell gives the engine's speed against the fastest peer's, as in "4.36× gsl".
func leadCell(costs []measure.Cost) string {
	peer, lead := fastestPeer(costs)
	if lead == 0 {
		return missing
	}
	return times(lead) + " " + peer.Contender
}

// timeCell gives a cost on a ring of that length, and notes if it is of only a part.
func (t *table) timeCell(c measure.Cost, ring int) string {
	switch {
	case c.Requests == 0:
		return missing
	case c.Requests < ring:
		t.notes = appendNew(t.notes, "† Too slow for the whole ring: checked and timed on a leading part of it.")
		return "† " + figure(c.Time)
	}
	return figure(c.Time)
}

// contenders returns those that were timed on any ring of the given operations.
func (r *Report) contenders(ops ...workload.Op) (names []string) {
	r.each(ops, func(res measure.Result, m measure.Mix) {
		for _, c := range costsOf(res, m.Op) {
			names = appendNew(names, c.Contender)
		}
	})
	return names
}

// costs has a column for each contender.
func (r *Report) costs(ops ...workload.Op) *table {
	names := r.contenders(ops...)
	hasPeers := slices.ContainsFunc(names, isPeer)
	t := &table{title: "Time per decision", labels: 2, header: header()}
	for _, name := range names {
		t.header = append(t.header, name)
		if name == measure.EngineName {
			t.header = append(t.header, "per second", "allocs")
		}
	}
	if hasPeers {
		t.header = append(t.header, "against the fastest peer")
	}
	r.each(ops, func(res measure.Result, m measure.Mix) {
		costs := costsOf(res, m.Op)
		if len(costs) == 0 {
			return
		}
		if n := costs[0].Goroutines; n > 1 {
			t.title = fmt.Sprintf("Wall time per decision, with %d goroutines deciding", n)
		}
		cells := slices.Repeat([]string{missing}, len(t.header))
		copy(cells, row(res, m.Op))
		for _, c := range costs {
			column := slices.Index(t.header, c.Contender)
			cells[column] = t.timeCell(c, m.Requests)
			if c.Contender == measure.EngineName {
				cells[column+1], cells[column+2] = rate(c.Time.Median), allocs(c.Allocs.Median)
			}
		}
		if hasPeers {
			cells[len(cells)-1] = leadCell(costs)
		}
		t.add(cells...)
	})
	t.notes = append(t.notes, r.skips(ops)...)
	return t
}

// skips has a line for each reason why a contender was not timed.
func (r *Report) skips(ops []workload.Op) []string {
	var reasons []measure.Skip
	where := map[measure.Skip][]string{}
	r.each(ops, func(res measure.Result, m measure.Mix) {
		for _, s := range res.Skips {
			if s.Op != m.Op {
				continue
			}
			place := res.Workload
			if s.Op.TakesFilter() || s.Op == workload.Can {
				place = string(s.Op)
			}
			s.Op = ""
			reasons, where[s] = appendNew(reasons, s), appendNew(where[s], place)
		}
	})
	var notes []string
	for _, s := range reasons {
		notes = append(notes, fmt.Sprintf("%s left out (%s): %s.", s.Contender, strings.Join(where[s], ", "), s.Reason))
	}
	slices.Sort(notes)
	return notes
}

func (r *Report) scaling() *table {
	t := &table{
		title: "Scaling over goroutines", labels: 2,
		header: header("contender", "goroutines", "time", "per second", "speed-up"),
	}
	r.each(workload.Ops, func(res measure.Result, m measure.Mix) {
		for _, base := range costsOf(res, m.Op) {
			for _, c := range res.Costs {
				if c.Op == m.Op && c.Contender == base.Contender && c.Goroutines != base.Goroutines {
					t.add(row(res, c.Op, c.Contender, fmt.Sprintf("%d → %d", base.Goroutines, c.Goroutines),
						figure(c.Time), rate(c.Time.Median), times(base.Time.Over(c.Time)))...)
				}
			}
		}
	})
	return t
}

const clockNote = "Each time is net of the clock column: the median time of timing nothing, taken in the same loop."

func (r *Report) latencies() *table {
	t := &table{
		title: "Latency of single decisions", labels: 2, notes: []string{clockNote},
		header: header("contender", "p50", "p90", "p99", "p99.9", "max", "clock", "samples"),
	}
	r.each(workload.Ops, func(res measure.Result, m measure.Mix) {
		for _, l := range res.Latencies {
			if l.Op == m.Op {
				t.add(row(res, l.Op, l.Contender, duration(l.P50), duration(l.P90), duration(l.P99),
					duration(l.P999), duration(l.Max), duration(l.Clock), count(int(l.Samples)))...)
			}
		}
	})
	return t
}

func (r *Report) reloads() *table {
	t := &table{
		title: "Latency while the policy is reloaded without pause", labels: 2, notes: []string{clockNote},
		header: header("reloads", "quiet p50", "p50", "quiet p99", "p99", "quiet p99.9", "p99.9", "max", "clock"),
	}
	r.each(workload.Ops, func(res measure.Result, m measure.Mix) {
		for _, l := range res.Reloads {
			if l.Op == m.Op {
				t.add(row(res, l.Op, count(l.Reloads), duration(l.Quiet.P50), duration(l.Busy.P50),
					duration(l.Quiet.P99), duration(l.Busy.P99), duration(l.Quiet.P999), duration(l.Busy.P999),
					duration(l.Busy.Max), duration(l.Busy.Clock))...)
			}
		}
	})
	return t
}

func (r *Report) loads() *table {
	t := &table{
		title: "Loading and memory", labels: 2,
		header: header("contender", "load", "put one rule", "index B/rule", "heap B/rule"),
	}
	r.each(workload.Ops, func(res measure.Result, m measure.Mix) {
		if m.Op != res.Mixes[0].Op { // the operations of one result share its policy
			return
		}
		for _, l := range res.Loads {
			t.add(row(res, m.Op, l.Contender, figure(l.Time), figure(l.Put), perRule(l.IndexBytes, res.Rules), perRule(l.HeapBytes, res.Rules))...)
		}
	})
	return t
}

// matching compares package trie with gsl, without rules.
func (r *Report) matching() *table {
	t := &table{
		title: "Time to match a topic with bare patterns, each answer checked against a plain trie", labels: 1,
		header: []string{"workload", "patterns", "matches a topic", "trie, best", "gsl", "ratio", "trie, all", "gsl", "ratio", "trie's allocs"},
	}
	for _, res := range r.Results {
		m := res.Matching
		if m == nil {
			continue
		}
		cells, most := []string{res.Workload, count(m.Patterns), number(float64(m.Matches) / float64(m.Topics))}, 0.0
		for _, op := range []workload.Op{measure.BestMatch, measure.AllMatches} {
			costs := costsOf(measure.Result{Costs: m.Costs}, op)
			ours, rival := costOf(costs, measure.EngineName), costOf(costs, measure.RivalName)
			cells = append(cells, t.timeCell(ours, m.Topics), t.timeCell(rival, m.Topics), times(rival.Time.Over(ours.Time)))
			most = max(most, ours.Allocs.Median)
		}
		t.add(append(cells, allocs(most))...)
	}
	return t
}
