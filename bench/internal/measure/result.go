package measure

import (
	"slices"

	"github.com/topicacl/topicacl/internal/workload"
)

// A Result is all that was measured on one workload. Times are in nanoseconds.
type Result struct {
	Workload  string    `json:"workload"`
	Rules     int       `json:"rules"`
	Mixes     [1]Mix    `json:"requests"` // a list, as readers of the JSON expect
	Costs     []Cost    `json:"costs,omitempty"`
	Latencies []Latency `json:"latencies,omitempty"`
	Reloads   []Reload  `json:"reloads,omitempty"`
	Loads     []Load    `json:"loads,omitempty"`
	Skips     []Skip    `json:"skipped,omitempty"`
}

// A Mix counts the reference's answers to a ring.
type Mix struct {
	Op       workload.Op `json:"op"`
	Requests int         `json:"requests"`
	Clients  int         `json:"clients"`
	Bytes    int         `json:"topic_bytes"` // of all its topics together
	Allowed  int         `json:"allowed"`
	Denied   int         `json:"denied"` // by a rule
	Missed   int         `json:"missed"` // denied because no rule gave a verdict
	Partial  int         `json:"partial"`
	Invalid  int         `json:"invalid"`

	// Settled counts the filters for which the engine reached its work limit
	// and said "partial" where the reference found full or no coverage, or
	// refused one whose form it could not judge.
	Settled int `json:"settled"`
}

// A Cost is a contender's time for a decision: wall time over the decisions of
// all goroutines, so with several it is the inverse of their joint rate.
type Cost struct {
	Op         workload.Op `json:"op"`
	Contender  string      `json:"contender"`
	Goroutines int         `json:"goroutines"`
	Requests   int         `json:"requests"` // how much of the ring it was checked and timed on
	Time       Figure      `json:"ns"`
	Allocs     Figure      `json:"allocs"`
}

// A Latency is the distribution of single decisions' times.
type Latency struct {
	Op        workload.Op `json:"op"`
	Contender string      `json:"contender"`
	Percentiles
}

// Percentiles are times of single decisions, each less Clock.
type Percentiles struct {
	Samples int64   `json:"samples"`
	Clock   float64 `json:"clock_ns"` // the median time of timing nothing
	P50     float64 `json:"p50_ns"`
	P90     float64 `json:"p90_ns"`
	P99     float64 `json:"p99_ns"`
	P999    float64 `json:"p999_ns"`
	Max     float64 `json:"max_ns"`
}

// A Reload compares the engine's latency at rest with its latency while
// another goroutine loads the whole policy again and again.
type Reload struct {
	Op      workload.Op `json:"op"`
	Reloads int         `json:"reloads"`
	Quiet   Percentiles `json:"quiet"`
	Busy    Percentiles `json:"busy"`
}

// A Load is what it takes to build, keep and change a contender's index.
type Load struct {
	Contender  string `json:"contender"`
	Time       Figure `json:"ns"`
	Put        Figure `json:"put_ns"`
	HeapBytes  int64  `json:"heap_bytes"`            // the growth of the live heap
	IndexBytes int64  `json:"index_bytes,omitempty"` // as the engine counts what decisions read
}

// A Skip says why a contender was not timed.
type Skip struct {
	Op        workload.Op `json:"op"`
	Contender string      `json:"contender"`
	Reason    string      `json:"reason"`
}

// A Figure sums up repeated measurements of one thing.
type Figure struct {
	Median  float64   `json:"median"`
	Spread  float64   `json:"spread"` // half the interquartile range, over the median
	Samples []float64 `json:"samples"`
}

// NewFigure sums up samples, of which there is at least one.
func NewFigure(samples ...float64) Figure {
	sorted := slices.Sorted(slices.Values(samples))
	quantile := func(q float64) float64 {
		at := q * float64(len(sorted)-1)
		below := int(at)
		above := min(below+1, len(sorted)-1)
		return sorted[below] + (at-float64(below))*(sorted[above]-sorted[below])
	}
	f := Figure{Median: quantile(0.5), Samples: samples}
	if f.Median > 0 {
		f.Spread = (quantile(0.75) - quantile(0.25)) / 2 / f.Median
	}
	return f
}

// Over returns the median of f over g, round by round. They must come from the same
// rounds. Where the machine switches between two speeds, the ratio of the medians
// would instead set one speed against the other whenever they fell on different sides.
func (f Figure) Over(g Figure) float64 {
	ratios := make([]float64, min(len(f.Samples), len(g.Samples)))
	if len(ratios) == 0 {
		return 0
	}
	for i := range ratios {
		ratios[i] = f.Samples[i] / g.Samples[i]
	}
	return NewFigure(ratios...).Median
}
