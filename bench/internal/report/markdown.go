package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

// Fill returns the Markdown page doc with fresh figures between each
// "<!-- begin NAME -->" and its "<!-- end NAME -->". It fails if a marker or a
// kind of figure is missing, so that the page never mixes two runs.
func (r *Report) Fill(doc string) (string, error) {
	doc, err := replace(doc, "machine", r.Machine.String()+".\n")
	if err != nil {
		return "", err
	}
	duel := r.only(measure.EngineName, measure.RivalName)
	for _, t := range []*table{
		r.targets(), r.costs(workload.Publish), r.costs(workload.Receive),
		r.only(measure.EngineName).costs(workload.Subscribe, workload.SubscribeOwn),
		duel.scaling(), duel.latencies(), r.reloads(), r.loads(), r.mixes(),
	} {
		if len(t.rows) == 0 {
			return "", fmt.Errorf("the run has no figures for the %s table", t.id)
		}
		if doc, err = replace(doc, t.id, t.markdown()); err != nil {
			return "", err
		}
	}
	return doc, nil
}

func replace(doc, name, text string) (string, error) {
	begin, end := "<!-- begin "+name+" -->", "<!-- end "+name+" -->"
	before, rest, _ := strings.Cut(doc, begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		return "", fmt.Errorf("no %s followed by %s", begin, end)
	}
	return before + begin + "\n\n" + text + "\n" + end + after, nil
}

// only returns the report with the decision times of those contenders alone.
func (r *Report) only(names ...string) *Report {
	kept := &Report{Machine: r.Machine}
	for _, res := range r.Results {
		res.Costs = slices.DeleteFunc(slices.Clone(res.Costs),
			func(c measure.Cost) bool { return !slices.Contains(names, c.Contender) })
		res.Latencies = slices.DeleteFunc(slices.Clone(res.Latencies),
			func(l measure.Latency) bool { return !slices.Contains(names, l.Contender) })
		res.Skips = nil
		kept.Results = append(kept.Results, res)
	}
	return kept
}
