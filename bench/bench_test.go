package bench

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

var sizes = []int{10, 1000, 100_000, 1_000_000}

// verified returns the engine, checked against the reference on the ring of spec.
func verified(tb testing.TB, spec workload.Spec) []*measure.Entry {
	tb.Helper()
	trial, err := measure.NewTrial(spec.Generate(), []measure.Contender{measure.Engine}, func(string) {})
	require.NoError(tb, err)
	require.Len(tb, trial.Entries, 1)
	return trial.Entries
}

// eachWorkload runs a sub-benchmark for each workload and size that has op.
// Set-up waits until the sub-benchmark is chosen, and happens once for all the
// calls in which package testing finds b.N.
func eachWorkload[T any](b *testing.B, op workload.Op, setUp func(testing.TB, workload.Spec) T, run func(*testing.B, T)) {
	b.Helper()
	for _, kind := range workload.Kinds {
		sizes := sizes
		if strings.HasPrefix(kind.Name, "sensors") {
			sizes = []int{100, 10_000, 1_000_000}
		}
		for _, spec := range kind.Specs(sizes, []workload.Op{op}) {
			var state *T
			b.Run(fmt.Sprintf("workload=%s/rules=%d", kind.Name, spec.Rules), func(b *testing.B) {
				if testing.Short() && spec.Rules > 100_000 {
					b.Skip("set-up takes seconds")
				}
				if state == nil {
					made := setUp(b, spec)
					state = &made
					runtime.GC()
				}
				b.ReportAllocs()
				b.ResetTimer()
				run(b, *state)
			})
		}
	}
}

func decisions(b *testing.B, entries []*measure.Entry) {
	b.Helper()
	b.ReportMetric(float64(entries[0].Time(b.N))/float64(b.N), "ns/op") // less the time for stamps
}

func BenchmarkPublish(b *testing.B)      { eachWorkload(b, workload.Publish, verified, decisions) }
func BenchmarkReceive(b *testing.B)      { eachWorkload(b, workload.Receive, verified, decisions) }
func BenchmarkDeliver(b *testing.B)      { eachWorkload(b, workload.Deliver, verified, decisions) }
func BenchmarkRetained(b *testing.B)     { eachWorkload(b, workload.Retain, verified, decisions) }
func BenchmarkConnect(b *testing.B)      { eachWorkload(b, workload.Connect, verified, decisions) }
func BenchmarkSubscribe(b *testing.B)    { eachWorkload(b, workload.Subscribe, verified, decisions) }
func BenchmarkSubscribeOwn(b *testing.B) { eachWorkload(b, workload.SubscribeOwn, verified, decisions) }

func builder(tb testing.TB, spec workload.Spec) measure.Build {
	tb.Helper()
	spec.Ring = 1
	build, err := measure.Engine.Prepare(spec.Generate(), nil)
	require.NoError(tb, err)
	return build
}

func BenchmarkLoad(b *testing.B) {
	eachWorkload(b, workload.Publish, builder, func(b *testing.B, build measure.Build) {
		b.Helper()
		for range b.N {
			_, err := build()
			require.NoError(b, err)
		}
	})
}

func TestNoDecisionAllocates(t *testing.T) {
	for _, kind := range workload.Kinds {
		for _, spec := range kind.Specs([]int{10, 1000}, workload.Ops) {
			spec.Ring = 400
			if kind.Name == "hostile" {
				spec.Ring = 6
			}
			for _, e := range verified(t, spec) {
				// The whole ring is one run, so that a rare allocation is not rounded away.
				allocs := testing.AllocsPerRun(1, func() { e.Time(e.Len()) })
				assert.Zero(t, allocs, "%s, %d rules, %s", kind.Name, spec.Rules, spec.Op)
			}
		}
	}
}
