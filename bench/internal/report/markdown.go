package report

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

// The pages have the figures of the printed tables that people ask about, in fewer rows.

// Fill returns the Markdown page doc with fresh figures between each
// "<!-- begin NAME -->" and its "<!-- end NAME -->". It fails if a marker or a
// kind of figure is missing, so that the page never mixes two runs.
func (r *Report) Fill(doc string) (string, error) {
	doc, err := replace(doc, "<!-- begin machine -->", "<!-- end machine -->", r.Machine.String()+".\n")
	if err != nil {
		return "", err
	}
	for _, part := range []struct {
		name string
		*table
	}{{"decisions", r.decisions()}, {"fleet", r.fleet()}, {"trie", r.matching()}, {"small", r.smallTargets()}, {"targets", r.targetsBySize()}} {
		if len(part.rows) == 0 {
			return "", fmt.Errorf("the run lacks figures for the %s table", part.name)
		}
		if doc, err = replace(doc, "<!-- begin "+part.name+" -->", "<!-- end "+part.name+" -->", part.markdown()); err != nil {
			return "", err
		}
	}
	return doc, nil
}

// FillHeadline returns the Markdown page doc with the fleet's publish times, each beside
// its fastest peer's, between "<!-- headline -->" and "<!-- /headline -->".
func (r *Report) FillHeadline(doc string) (string, error) {
	t := &table{header: []string{"Rules", "topicacl", "Fastest peer", "Its time", "Ratio"}}
	r.each([]workload.Op{workload.Publish}, func(res measure.Result, m measure.Mix) {
		costs := costsOf(res, m.Op)
		if peer, lead := fastestPeer(costs); res.Workload == "fleet" && lead != 0 {
			t.add(count(res.Rules), duration(costOf(costs, measure.EngineName).Time.Median),
				cmp.Or(pens[peer.Contender].label, peer.Contender), duration(peer.Time.Median), times(lead))
		}
	})
	if len(t.rows) == 0 {
		return "", errors.New("the headline needs the fleet workload's publish times, with a peer's")
	}
	return replace(doc, "<!-- headline -->", "<!-- /headline -->", t.markdown())
}

func replace(doc, begin, end, text string) (string, error) {
	before, rest, _ := strings.Cut(doc, begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return "", fmt.Errorf("no %s followed by %s", begin, end)
	}
	return before + begin + "\n" + text + end + after, nil
}

// decisions has a row for each size of each workload: its publishes with every contender,
// its receives with the fastest peer, and its subscribes.
func (r *Report) decisions() *table {
	others := slices.DeleteFunc(r.contenders(workload.Publish), func(name string) bool { return name == measure.EngineName })
	t := &table{labels: 1, header: slices.Concat(
		[]string{"workload", "rules", "**publish**", "lead"}, others, []string{"**receive**", "lead", "**subscribe**"})}
	r.each([]workload.Op{workload.Publish}, func(res measure.Result, m measure.Mix) {
		publish := costsOf(res, m.Op)
		receive, receives := r.ring(res.Workload, res.Rules, workload.Receive)
		subscribe, subscribes := r.ring(res.Workload, res.Rules, workload.Subscribe)
		cells := []string{res.Workload, count(res.Rules), t.timeCell(costOf(publish, measure.EngineName), m.Requests), leadCell(publish)}
		for _, name := range others {
			cells = append(cells, t.timeCell(costOf(publish, name), m.Requests))
		}
		t.add(append(cells, t.timeCell(costOf(receive, measure.EngineName), receives), leadCell(receive),
			t.timeCell(costOf(subscribe, measure.EngineName), subscribes))...)
	})
	t.notes = append(t.notes, r.skips([]workload.Op{workload.Publish})...)
	return t
}

// ring returns the costs of one ring, if it was measured, and its length.
func (r *Report) ring(name string, rules int, op workload.Op) (costs []measure.Cost, requests int) {
	r.each([]workload.Op{op}, func(res measure.Result, m measure.Mix) {
		if res.Workload == name && res.Rules == rules {
			costs, requests = costsOf(res, op), m.Requests
		}
	})
	return costs, requests
}

// fleet has a column for each size of the fleet, with the other measures of its publishes.
// It has no rows unless each size has all of those.
func (r *Report) fleet() *table {
	t := &table{labels: 1, header: []string{"topicacl (gsl), by rules"}}
	for _, res := range r.Results {
		if res.Workload != "fleet" || len(costsOf(res, workload.Publish)) == 0 {
			continue
		}
		column := r.fleetColumn(res)
		if column == nil {
			return &table{}
		}
		t.header = append(t.header, count(res.Rules))
		for i, cell := range column {
			if i == len(t.rows) {
				t.add(cell.label)
			}
			t.rows[i] = append(t.rows[i], cell.text)
		}
	}
	return t
}

type labelled struct{ label, text string }

func (r *Report) fleetColumn(res measure.Result) []labelled {
	type side struct {
		one, two measure.Figure // the times with that many goroutines
		latency  measure.Latency
		load     measure.Load
	}
	var sides [2]side
	for i, name := range []string{measure.EngineName, measure.RivalName} {
		on := func(n int) measure.Figure { return r.cost(key{res.Workload, res.Rules, workload.Publish, name, n}) }
		at := slices.IndexFunc(res.Latencies, func(l measure.Latency) bool { return l.Contender == name })
		load := r.load(res.Workload, res.Rules, name)
		if at < 0 || on(2).Median == 0 || load.Contender == "" || len(res.Reloads) == 0 {
			return nil
		}
		sides[i] = side{on(1), on(2), res.Latencies[at], load}
	}
	both := func(text func(side) string) string { return text(sides[0]) + " (" + text(sides[1]) + ")" }
	quiet, busy := res.Reloads[0].Quiet, res.Reloads[0].Busy
	change := func(from, to float64) string { return duration(from) + " → " + duration(to) }
	return []labelled{
		{"Publish on two cores: wall time for each", both(func(s side) string { return duration(s.two.Median) })},
		{"… and the speed-up over one core", both(func(s side) string { return times(s.one.Over(s.two)) })},
		{"Latency, median", both(func(s side) string { return duration(s.latency.P50) })},
		{"Latency, p99", both(func(s side) string { return duration(s.latency.P99) })},
		{"Latency, p99.9", both(func(s side) string { return duration(s.latency.P999) })},
		{"p99, at rest → reloading without pause", change(quiet.P99, busy.P99)},
		{"Longest, at rest → reloading", change(quiet.Max, busy.Max)},
		{"Load the policy", both(func(s side) string { return duration(s.load.Time.Median) })},
		{"Put one rule", both(func(s side) string { return duration(s.load.Put.Median) })},
		{"Index, bytes a rule", perRule(sides[0].load.IndexBytes, res.Rules)},
		{"Heap, bytes a rule", both(func(s side) string { return perRule(s.load.HeapBytes, res.Rules) })},
	}
}

// bySize lists a row's bounds, or gives just one if they are all the same.
func bySize(bounds []string) string {
	if len(slices.Compact(slices.Clone(bounds))) == 1 {
		return bounds[0]
	}
	return strings.Join(bounds, ", ")
}

// targetsBySize is the table of targets with a row for each measure and a column for each
// size. A target without a size becomes a note.
func (r *Report) targetsBySize() *table {
	const first = 3 // the column of the least size
	t := &table{labels: 1, header: []string{"measure", "must", "aim"}}
	for _, n := range r.sizes("fleet", 0) {
		t.header = append(t.header, count(n))
	}
	musts, aims := map[string][]string{}, map[string][]string{}
	for _, target := range r.targets().rows {
		name, rules, must, aim, measured, status := target[0], target[1], target[2], target[3], target[4], target[5]
		column := slices.Index(t.header, rules)
		if column < first {
			t.notes = append(t.notes, fmt.Sprintf("%s: %s. It must be %s: %s.", name, measured, must, status))
			continue
		}
		at := slices.IndexFunc(t.rows, func(row []string) bool { return row[0] == name })
		if at < 0 {
			at = len(t.rows)
			t.add(append([]string{name, "", ""}, make([]string, len(t.header)-first)...)...)
		}
		musts[name], aims[name] = append(musts[name], must), append(aims[name], aim)
		t.rows[at][1], t.rows[at][2] = bySize(musts[name]), bySize(aims[name])
		t.rows[at][column] = measured + map[string]string{missed: " **MISSED**", metAim: " ★"}[status]
	}
	return t
}
