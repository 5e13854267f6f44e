package measure

import (
	"bytes"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

const testRing = 500

func small(kind workload.Kind, ops ...workload.Op) *workload.Workload {
	return workload.Spec{Kind: kind, Rules: 300, Ops: ops, Ring: testRing, Seed: 1}.Generate()
}

func fleet(ops ...workload.Op) *workload.Workload { return small(workload.Kinds[0], ops...) }

func options() *Options {
	return &Options{
		Cost: true, Goroutines: []int{1}, Rounds: 3, Duration: 3 * time.Millisecond,
		Progress: func(string) {}, Resident: func() error { return nil },
	}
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
		_, err := Run(w, []Contender{Engine, liar.contender()}, options())
		assert.ErrorIs(t, err, ErrWrongAnswer)
		assert.ErrorContains(t, err, "puppet")
		assert.ErrorContains(t, err, w.Rings[0].Requests[wrong].Topic)
	}
}

func TestCheatingOnceVerifiedIsCaught(t *testing.T) {
	for _, latency := range []bool{false, true} {
		var calls atomic.Int64
		cheat := puppet(func(_ int, allowed bool) bool { return allowed != (calls.Add(1) > testRing) })
		o := options()
		o.Cost, o.Latency = !latency, latency
		_, err := Run(fleet(workload.Publish), []Contender{cheat.contender()}, o)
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
			other.Files = []workload.File{{Name: "p.lot", Data: bytes.ReplaceAll(w.Files[0].Data, []byte(tc.old), []byte(tc.new))}}
			return Engine.Prepare(&other, nil)
		}}
		_, err := Run(fleet(tc.op), []Contender{edited}, options())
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

func TestWorkloadsMixTheirAnswers(t *testing.T) {
	for _, kind := range workload.Kinds {
		if kind.Name == "hostile" {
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

func TestRunTakesEveryMeasure(t *testing.T) {
	o := options()
	o.Latency, o.Reload, o.Load, o.Goroutines = true, true, true, []int{1, 3}
	hasty := Reference
	hasty.Budget = 1
	res, err := Run(fleet(workload.Receive, workload.SubscribeOwn), []Contender{Engine, Floor, hasty}, o)
	require.NoError(t, err)

	assert.Equal(t, testRing, res.Mixes[1].Allowed)
	assert.Equal(t, []Skip{{workload.SubscribeOwn, FloorName, "it is a floor for single topics only"}}, res.Skips)
	require.Len(t, res.Costs, 5*2)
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
	assert.Len(t, res.Latencies, 5)
	require.Len(t, res.Reloads, 2)
	assert.GreaterOrEqual(t, res.Reloads[0].Reloads, 2*o.Rounds)
	assert.Positive(t, res.Reloads[0].Busy.Samples)
	require.Len(t, res.Loads, 1)
	assert.Positive(t, res.Loads[0].IndexBytes)
	assert.GreaterOrEqual(t, len(res.Loads[0].Put.Samples), 3)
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
