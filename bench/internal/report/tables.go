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
func (r *Report) WriteTables(w io.Writer) error { return r.write(w, (*table).text) }

// WriteMarkdown writes the same tables in Markdown, each under a heading.
func (r *Report) WriteMarkdown(w io.Writer) error { return r.write(w, (*table).markdown) }

func (r *Report) write(w io.Writer, format func(*table) string) error {
	text := r.Machine.String() + "\n"
	for _, t := range []*table{r.mixes(), r.costs(), r.scaling(), r.latencies(), r.reloads(), r.loads()} {
		if len(t.rows) > 0 {
			text += "\n" + format(t)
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

// each visits the rings: by workload, then by
// operation, then by size.
func (r *Report) each(visit func(measure.Result, measure.Mix)) {
	var names []string
	for _, res := range r.Results {
		names = appendNew(names, res.Workload)
	}
	for _, name := range names {
		for _, op := range workload.Ops {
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
	r.each(func(res measure.Result, m measure.Mix) {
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

// costs has a column for each contender.
func (r *Report) costs() *table {
	t := &table{title: "Time per decision", labels: 2, header: header()}
	r.each(func(res measure.Result, m measure.Mix) {
		for _, c := range costsOf(res, m.Op) {
			if t.header = appendNew(t.header, c.Contender); c.Contender == measure.EngineName {
				t.header = appendNew(appendNew(t.header, "per second"), "allocs")
			}
		}
	})
	r.each(func(res measure.Result, m measure.Mix) {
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
			cells[column] = figure(c.Time)
			if c.Contender == measure.EngineName {
				cells[column+1], cells[column+2] = rate(c.Time.Median), allocs(c.Allocs.Median)
			} else if costs[0].Contender == measure.EngineName {
				cells[column] += " (" + times(c.Time.Over(costs[0].Time)) + ")"
				t.notes = appendNew(t.notes, "In brackets: that time as a multiple of topicacl's.")
			}
			if c.Requests < m.Requests {
				cells[column] = "† " + cells[column]
				t.notes = appendNew(t.notes, "† Too slow for the whole ring: checked and timed on a leading part of it.")
			}
		}
		t.add(cells...)
	})
	t.notes = append(t.notes, r.skips()...)
	return t
}

// skips has a line for each reason why a contender was not timed.
func (r *Report) skips() []string {
	var reasons []measure.Skip
	where := map[measure.Skip][]string{}
	r.each(func(res measure.Result, m measure.Mix) {
		for _, s := range res.Skips {
			if s.Op != m.Op {
				continue
			}
			place := res.Workload
			if s.Op != workload.Publish && s.Op != workload.Receive && s.Op != workload.Deliver {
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
	r.each(func(res measure.Result, m measure.Mix) {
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
	r.each(func(res measure.Result, m measure.Mix) {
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
	r.each(func(res measure.Result, m measure.Mix) {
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
	r.each(func(res measure.Result, m measure.Mix) {
		if m.Op != res.Mixes[0].Op { // the operations of one result share its policy
			return
		}
		for _, l := range res.Loads {
			t.add(row(res, m.Op, l.Contender, figure(l.Time), figure(l.Put), perRule(l.IndexBytes, res.Rules), perRule(l.HeapBytes, res.Rules))...)
		}
	})
	return t
}
