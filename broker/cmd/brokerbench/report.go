package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

func printHeader(w io.Writer, acls []string) {
	titles := map[string]string{ownACL: "Own ACL", ours: "topicacl", oursCounting: "With counters", oursRecording: "With a record"}
	columns := []string{"Broker", "Policy", "Rules", "No ACL, msg/s"}
	for _, acl := range acls[1:] {
		columns = append(columns, titles[acl]+", msg/s", "of no ACL")
	}
	columns = append(columns, "CPU ns/msg, in that order")
	fmt.Fprintf(w, "| %s |\n|---|---|%s\n", strings.Join(columns, " | "), strings.Repeat("--:|", len(columns)-2))
}

// printRow gives medians. A share is the median, with the quartiles, of the ratios
// within each round. The first samples are those without an ACL.
func printRow(out io.Writer, broker string, w workload, samples [][]sample) {
	cells := []string{broker, w.shape, grouped(float64(w.rules))}
	var costs []string
	for i, own := range samples {
		var rates, shares, cpus []float64
		for round, s := range own {
			rates, cpus = append(rates, s.rate), append(cpus, s.cpu)
			shares = append(shares, 100*s.rate/samples[0][round].rate)
		}
		cells, costs = append(cells, grouped(quantile(rates, 0.5))), append(costs, grouped(quantile(cpus, 0.5)))
		if i > 0 {
			cells = append(cells, spread(shares))
		}
	}
	fmt.Fprintf(out, "| %s | %s |\n", strings.Join(cells, " | "), strings.Join(costs, " / "))
}

// spread gives the median and the quartiles of percentages.
func spread(shares []float64) string {
	return fmt.Sprintf("%.1f%% (%.1f–%.1f)", quantile(shares, 0.5), quantile(shares, 0.25), quantile(shares, 0.75))
}

// quantile interpolates between neighbours.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	at := q * float64(len(sorted)-1)
	low := int(at)
	return sorted[low] + (at-float64(low))*(sorted[min(low+1, len(sorted)-1)]-sorted[low])
}

func grouped(n float64) string {
	text := fmt.Sprintf("%.0f", n)
	for i := len(text) - 3; i > 0; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}
