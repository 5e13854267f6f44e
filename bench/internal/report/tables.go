package report

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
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

func (r *Report) mixes() *table {
	t := newTable("Requests, each checked against the reference evaluator", "ring", "clients", "mean bytes", "allowed", "denied", "no rule", "partial")
	for _, res := range r.Results {
		m := res.Mixes[0]
		of := func(n int) string { return share(n, m.Requests) }
		t.add(res, count(m.Requests), count(m.Clients), count(m.Bytes/m.Requests), of(m.Allowed), of(m.Denied+m.Invalid), of(m.Missed), of(m.Partial))
		if m.Invalid > 0 {
			t.notes = append(t.notes, fmt.Sprintf("%s %s: %s of the requests are denied as invalid.", res.Workload, m.Op, of(m.Invalid)))
		}
		if m.Settled > 0 {
			t.notes = append(t.notes, fmt.Sprintf(
				"%s %s: for %s of the filters the engine reached its work limit and answered partial or refused.", res.Workload, m.Op, of(m.Settled)))
		}
	}
	return t
}

// baseCosts returns the costs at the fewest goroutines measured.
func baseCosts(res measure.Result) []measure.Cost {
	return slices.DeleteFunc(slices.Clone(res.Costs), func(c measure.Cost) bool { return c.Goroutines != res.Costs[0].Goroutines })
}

// costs has a column for each contender.
func (r *Report) costs() *table {
	var columns []string
	for _, res := range r.Results {
		for _, c := range res.Costs {
			if columns = appendNew(columns, c.Contender); c.Contender == measure.EngineName {
				columns = appendNew(appendNew(columns, "per second"), "allocs")
			}
		}
	}
	t := newTable("Time per decision", columns...)
	for _, res := range r.Results {
		costs := baseCosts(res)
		if len(costs) == 0 {
			continue
		}
		if n := costs[0].Goroutines; n > 1 {
			t.title = fmt.Sprintf("Wall time per decision, with %d goroutines deciding", n)
		}
		cells := slices.Repeat([]string{missing}, len(columns))
		for _, c := range costs {
			column := slices.Index(columns, c.Contender)
			cells[column] = figure(c.Time)
			if c.Contender == measure.EngineName {
				cells[column+1], cells[column+2] = rate(c.Time.Median), allocs(c.Allocs.Median)
			} else if costs[0].Contender == measure.EngineName {
				cells[column] += " (" + times(c.Time.Over(costs[0].Time)) + ")"
				t.notes = appendNew(t.notes, "In brackets: that time as a multiple of topicacl's.")
			}
			if c.Requests < res.Mixes[0].Requests {
				cells[column] = "† " + cells[column]
				t.notes = appendNew(t.notes, "† Too slow for the whole ring: checked and timed on a leading part of it.")
			}
		}
		t.add(res, cells...)
	}
	t.notes = append(t.notes, r.skips()...)
	return t
}

// skips has a line for each reason why a contender was not timed.
func (r *Report) skips() (notes []string) {
	where := map[measure.Skip][]string{}
	for _, res := range r.Results {
		for _, s := range res.Skips {
			place := string(s.Op)
			if s.Op.IsPlain() {
				place = res.Workload
			}
			s.Op = ""
			where[s] = appendNew(where[s], place)
		}
	}
	for s, places := range where {
		notes = append(notes, fmt.Sprintf("%s left out (%s): %s.", s.Contender, strings.Join(places, ", "), s.Reason))
	}
	slices.Sort(notes)
	return notes
}

func (r *Report) scaling() *table {
	t := newTable("Scaling over goroutines", "contender", "goroutines", "time", "per second", "speed-up")
	for _, res := range r.Results {
		for _, base := range baseCosts(res) {
			for _, c := range res.Costs {
				if c.Contender == base.Contender && c.Goroutines != base.Goroutines {
					t.add(res, c.Contender, fmt.Sprintf("%d → %d", base.Goroutines, c.Goroutines), figure(c.Time), rate(c.Time.Median), times(base.Time.Over(c.Time)))
				}
			}
		}
	}
	return t
}

const clockNote = "Each time is net of the clock column: the median time of timing nothing, taken in the same loop."

func (r *Report) latencies() *table {
	t := newTable("Latency of single decisions", "contender", "p50", "p90", "p99", "p99.9", "max", "clock", "samples")
	t.notes = []string{clockNote}
	for _, res := range r.Results {
		for _, l := range res.Latencies {
			t.add(res, l.Contender, duration(l.P50), duration(l.P90), duration(l.P99),
				duration(l.P999), duration(l.Max), duration(l.Clock), count(int(l.Samples)))
		}
	}
	return t
}

func (r *Report) reloads() *table {
	t := newTable("Latency while the policy is reloaded without pause", "reloads", "quiet p50", "p50", "quiet p99", "p99", "quiet p99.9", "p99.9", "max", "clock")
	t.notes = []string{clockNote}
	for _, res := range r.Results {
		for _, l := range res.Reloads {
			t.add(res, count(l.Reloads), duration(l.Quiet.P50), duration(l.Busy.P50), duration(l.Quiet.P99), duration(l.Busy.P99),
				duration(l.Quiet.P999), duration(l.Busy.P999), duration(l.Busy.Max), duration(l.Busy.Clock))
		}
	}
	return t
}

func (r *Report) loads() *table {
	t := newTable("Loading and memory", "contender", "load", "put one rule", "index B/rule", "heap B/rule")
	for _, res := range r.Results {
		for _, l := range res.Loads {
			t.add(res, l.Contender, figure(l.Time), figure(l.Put), perRule(l.IndexBytes, res.Rules), perRule(l.HeapBytes, res.Rules))
		}
	}
	return t
}
