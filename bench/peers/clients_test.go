package main

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

// rivals are the two that keep something for each client.
var rivals = []measure.Contender{measure.Engine, cachedPeer}

// eachRepeating runs a sub-benchmark on each workload whose topics come again.
func eachRepeating(b *testing.B, run func(*testing.B, *workload.Workload)) {
	b.Helper()
	for _, kind := range workload.Kinds {
		specs := kind.Specs(nil, []workload.Op{workload.Publish})
		if len(specs) == 0 {
			specs = kind.Specs(nil, []workload.Op{workload.Receive})
		}
		for i := 0; i < len(specs) && kind.Traffic != workload.Unique; i++ {
			b.Run(fmt.Sprintf("workload=%s/rules=%d", kind.Name, specs[i].Rules), func(b *testing.B) {
				run(b, specs[i].Generate())
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}

// BenchmarkClients reports the heap for each client after traffic, and the median time of a
// reload with all of them connected. Run it with -benchtime 5x.
func BenchmarkClients(b *testing.B) {
	eachRepeating(b, func(b *testing.B, w *workload.Workload) {
		b.Helper()
		rules, err := w.Parse()
		require.NoError(b, err)
		for _, c := range rivals {
			build, err := c.Prepare(w, rules)
			require.NoError(b, err)
			// Few clients would be lost in the heap's noise, so the workload is set up many times.
			indexes, ring := make([]measure.Index, max(200/len(w.Clients), 1)), w.Ring.Copy(c.Spell)
			for i := range indexes {
				indexes[i], err = build()
				require.NoError(b, err)
			}
			before := measure.LiveHeap()
			for _, index := range indexes {
				loop, err := index.Bind(ring, nil)
				require.NoError(b, err)
				loop(0, len(ring.Requests))
			}
			b.ReportMetric(float64(measure.LiveHeap()-before)/float64(len(indexes)*len(w.Clients)), c.Name+"-B/client")
			runtime.KeepAlive([]any{ring, indexes, build, rules})

			var took []float64
			for range b.N {
				start := time.Now()
				require.NoError(b, indexes[0].(measure.Live).Reload())
				took = append(took, float64(time.Since(start))/1000)
			}
			b.ReportMetric(measure.NewFigure(took...).Median, c.Name+"-reload-µs")
		}
	})
}

// BenchmarkUnderChange has two goroutines decide while a third makes one reload and 100 user
// changes each second. The rivals take b.N turns of a second each: run it with -benchtime 3x.
func BenchmarkUnderChange(b *testing.B) {
	eachRepeating(b, func(b *testing.B, w *workload.Workload) {
		b.Helper()
		trial, err := check(w, rivals...)
		require.NoError(b, err)
		teams := []*measure.Team{trial.Entries[0].Team(2), trial.Entries[1].Team(2)}
		for range b.N {
			for i, team := range teams {
				done := make(chan error)
				go func() { done <- changeForASecond(trial.Entries[i].Index.(measure.Live), len(w.Clients)) }()
				require.NoError(b, team.Turn(time.Second))
				require.NoError(b, <-done)
			}
		}
		ours, theirs := measure.NewFigure(teams[0].Times...), measure.NewFigure(teams[1].Times...)
		b.ReportMetric(ours.Median, "topicacl-ns")
		b.ReportMetric(theirs.Median, "nats-cached-ns")
		b.ReportMetric(theirs.Over(ours), "×nats-cached")
	})
}

// changeForASecond keeps to a timetable, so a change that comes late does not put off the next.
func changeForASecond(index measure.Live, clients int) error {
	const changes = 100
	start := time.Now()
	if err := index.Reload(); err != nil {
		return err
	}
	for i := range changes {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / changes)))
		index.ChangeUser(i * 7919 % clients)
	}
	return nil
}
