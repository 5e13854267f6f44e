package measure

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

const testRing = 500

func fleet(op workload.Op) *workload.Workload {
	return workload.Spec{Kind: workload.Named("fleet"), Rules: 300, Op: op, Ring: testRing, Seed: 1}.Generate()
}

func options() *Options {
	return &Options{
		Cost: true, Goroutines: []int{1}, Rounds: 3, Duration: 3 * time.Millisecond,
		Progress: func(string) {}, Resident: func() error { return nil },
	}
}

func runOne(w *workload.Workload, contenders []Contender, o *Options) (Result, error) {
	results, err := Run([]*workload.Workload{w}, contenders, o)
	if err != nil {
		return Result{}, err
	}
	return results[0], nil
}

// A puppet answers what its function makes of the right answer.
type puppet func(request int, allowed bool) bool

func (p puppet) contender() Contender {
	return Contender{Name: "puppet", Prepare: func(*workload.Workload, []*dsl.Rule) (Build, error) {
		return func() (Index, error) { return p, nil }, nil
	}}
}

func (p puppet) Bind(_ workload.Ring, want []fuzz.Answer) (Loop, error) {
	return func(lo, hi int) (allowed int) {
		for i := lo; i < hi; i++ {
			allowed += Count(p(i, want[i].Allowed))
		}
		return allowed
	}, nil
}

func TestOneWrongVerdictIsCaught(t *testing.T) {
	for _, wrong := range []int{0, 77, testRing - 1} {
		liar := puppet(func(i int, allowed bool) bool { return allowed != (i == wrong) })
		w := fleet(workload.Publish)
		_, err := runOne(w, []Contender{Engine, liar.contender()}, options())
		assert.ErrorIs(t, err, ErrWrongAnswer)
		assert.ErrorContains(t, err, "puppet")
		assert.ErrorContains(t, err, w.Ring.Requests[wrong].Topic)
	}
}

func TestCheatingOnceVerifiedIsCaught(t *testing.T) {
	for _, latency := range []bool{false, true} {
		var calls atomic.Int64
		cheat := puppet(func(_ int, allowed bool) bool { return allowed != (calls.Add(1) > testRing) })
		o := options()
		o.Cost, o.Latency = !latency, latency
		_, err := runOne(fleet(workload.Publish), []Contender{cheat.contender()}, o)
		assert.ErrorIs(t, err, ErrWrongAnswer)
		assert.ErrorContains(t, err, "while timed")
	}
}

// Each edit leaves every verdict as it was.
func TestEngineIsCheckedBeyondItsVerdict(t *testing.T) {
	for _, tc := range []struct {
		op       workload.Op
		old, new string
	}{
		{workload.Publish, "RULE no-keys", "RULE other"},
		{workload.Publish, "ALLOW ELSE DENY", "ALLOW"},
		{workload.Subscribe, "RULE no-keys", "RULE other"},
	} {
		edited := Contender{Name: EngineName, Prepare: func(w *workload.Workload, _ []*dsl.Rule) (Build, error) {
			other := *w
			other.Files = []decide.File{{Name: "p.lot", Data: bytes.ReplaceAll(w.Files[0].Data, []byte(tc.old), []byte(tc.new))}}
			return Engine.Prepare(&other, nil)
		}}
		_, err := runOne(fleet(tc.op), []Contender{edited}, options())
		assert.ErrorIs(t, err, ErrWrongAnswer, "%+v", tc)
	}
}

func TestPartialStandsInOnlyWhereWorkIsUnbounded(t *testing.T) {
	partial := fuzz.Answer{Reason: "partial", Coverage: "partial"}
	none := fuzz.Answer{Reason: "default", Coverage: "none"}
	assert.Equal(t, partial, acceptable(partial, none, "a/#", true))
	assert.NotEqual(t, partial, acceptable(partial, none, "a/#", false))
	assert.NotEqual(t, partial, acceptable(partial, none, "a/b", true))
	assert.NotEqual(t, none, acceptable(none, partial, "a/#", true))
}

func TestRefusalAtTheWorkLimitIsNoWrongAnswer(t *testing.T) {
	src := []byte("DEFINE RULE all WITH PRIORITY 1 FOR Subscribe ALLOW\n")
	for i := range 50_000 {
		src = fmt.Appendf(src, "DEFINE RULE r%d WITH PRIORITY 1 FOR SubscribeFilter TO TOPIC \"a/%[1]d\" IF USER HAS Guest THEN DENY\n", i)
	}
	trial, err := NewTrial(&workload.Workload{
		Files: []decide.File{{Name: "p.lot", Data: src}}, Clients: []decide.Identity{{User: "ana"}}, Unbounded: true,
		Ring: workload.Ring{Op: workload.Subscribe, Requests: []workload.Request{{Topic: "a/+"}, {Topic: "b/+"}}},
	}, []Contender{Engine}, func(string) {})
	require.NoError(t, err)
	assert.Equal(t, Mix{Op: workload.Subscribe, Requests: 2, Clients: 1, Bytes: 6, Allowed: 2, Settled: 1}, trial.result.Mixes[0])
}

func TestWorkloadsMixTheirAnswers(t *testing.T) {
	for _, kind := range workload.Kinds {
		if kind.Name == "hostile" || len(kind.Specs(nil, []workload.Op{workload.Subscribe})) == 0 {
			continue
		}
		for _, spec := range kind.Specs([]int{10, 300}, []workload.Op{workload.Publish, workload.Subscribe}) {
			spec.Ring = testRing
			trial, err := NewTrial(spec.Generate(), nil, func(string) {})
			require.NoError(t, err)
			m := trial.result.Mixes[0]
			assert.Zero(t, m.Invalid, "%s %+v", kind.Name, m)
			assert.Greater(t, min(m.Allowed, m.Denied, m.Missed), testRing/50, "%s %+v", kind.Name, m)
			assert.Equal(t, m.Op == workload.Subscribe, m.Partial > 0, "%s %+v", kind.Name, m)
		}
	}
}

func TestNewStampsChangeNoVerdict(t *testing.T) {
	for _, kind := range workload.Kinds {
		for _, spec := range kind.Specs([]int{300}, []workload.Op{workload.Publish, workload.Deliver, workload.Retain, workload.Connect}) {
			if spec.Ring = testRing; kind.Name == "hostile" {
				spec.Ring = 4
			}
			o := options()
			o.Goroutines = []int{1, 2}
			_, err := runOne(spec.Generate(), []Contender{Engine}, o)
			assert.NoError(t, err, kind.Name)
		}
	}
}

func TestRunTakesEveryMeasure(t *testing.T) {
	o := options()
	o.Latency, o.Reload, o.Load, o.Goroutines = true, true, true, []int{1, 3}
	hasty := Reference
	hasty.Budget = 1
	res, err := runOne(fleet(workload.SubscribeOwn), []Contender{Engine, Floor, hasty}, o)
	require.NoError(t, err)

	assert.Equal(t, testRing, res.Mixes[0].Allowed)
	assert.Equal(t, []Skip{{workload.SubscribeOwn, FloorName, "it is a floor for single topics only"}}, res.Skips)
	require.Len(t, res.Costs, 2*2)
	for _, c := range res.Costs {
		assert.Len(t, c.Time.Samples, o.Rounds)
		assert.Positive(t, c.Time.Median)
		if c.Contender == ReferenceName {
			assert.Less(t, c.Requests, testRing)
			assert.GreaterOrEqual(t, c.Allocs.Median, 1.0)
		} else {
			assert.Equal(t, testRing, c.Requests)
		}
	}
	assert.Len(t, res.Latencies, 2)
	require.Len(t, res.Reloads, 1)
	assert.GreaterOrEqual(t, res.Reloads[0].Reloads, 2*o.Rounds)
	assert.Positive(t, res.Reloads[0].Busy.Samples)
	require.Len(t, res.Loads, 1)
	assert.Positive(t, res.Loads[0].IndexBytes)
	assert.GreaterOrEqual(t, len(res.Loads[0].Put.Samples), 3)
}

func TestSizesTakeTurns(t *testing.T) {
	for _, latency := range []bool{false, true} {
		var turns []int // the sizes, as they follow each other
		witness := Contender{Name: "witness", Prepare: func(w *workload.Workload, rules []*dsl.Rule) (Build, error) {
			return puppet(func(_ int, allowed bool) bool {
				if len(turns) == 0 || turns[len(turns)-1] != len(rules) {
					turns = append(turns, len(rules))
				}
				return allowed
			}).contender().Prepare(w, rules)
		}}
		var series []*workload.Workload
		for _, spec := range workload.Kinds[0].Specs([]int{10, 20}, []workload.Op{workload.Publish}) {
			spec.Ring = testRing
			series = append(series, spec.Generate())
		}
		o := options()
		o.Cost, o.Latency = !latency, latency
		results, err := Run(series, []Contender{witness}, o)
		require.NoError(t, err)
		// The check of the largest comes first, and that of the smallest runs into its first turn.
		assert.Equal(t, []int{20, 10, 20, 10, 20, 10, 20}, turns)
		for i, rules := range []int{10, 20} {
			assert.Equal(t, rules, results[i].Rules)
			assert.Equal(t, 1, len(results[i].Costs)+len(results[i].Latencies))
		}
	}
}

// A ballast is an index of a known weight.
type ballast struct {
	puppet
	bytes []byte
}

func (ballast) Put() error    { return nil }
func (ballast) Remove() error { return nil }

func TestHeapIsThatOfOneIndex(t *testing.T) {
	const size = 8 << 20
	got, err := loads([]editor{{"ballast", func() (Index, error) { return ballast{bytes: make([]byte, size)}, nil }}}, options())
	require.NoError(t, err)
	assert.InEpsilon(t, size, got[0].HeapBytes, 0.05)
}

func TestFigure(t *testing.T) {
	assert.Equal(t, Figure{10, 0.15, []float64{12, 900, 9, 10, 1}}, NewFigure(12, 900, 9, 10, 1))
	assert.Equal(t, Figure{15, 2.5 / 15, []float64{10, 20}}, NewFigure(10, 20))
	assert.Equal(t, Figure{0, 0, []float64{0}}, NewFigure(0))
}

func TestPercentilesAreNetOfTheClock(t *testing.T) {
	var s sampler
	for ns := range time.Duration(1000) {
		s.decisions.add(ns + 1)
	}
	for _, ns := range []time.Duration{29, 30, 5000} {
		s.clock.add(ns)
	}
	assert.Equal(t, Percentiles{1000, 30, 470, 870, 960, 969, 970}, s.percentiles())
}

func TestHistogramHoldsAnyTime(t *testing.T) {
	for _, d := range []time.Duration{1, 1023, 1024, 2047, 2048, 123456, time.Hour, 1<<63 - 1} {
		var h histogram
		h.add(d)
		assert.InEpsilon(t, float64(d), h.quantile(0.5), 0.002)
	}
}
