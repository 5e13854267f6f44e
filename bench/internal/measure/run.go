package measure

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"time"

	"github.com/topicacl/topicacl/internal/workload"
)

// Options say what to measure, and for how long.
type Options struct {
	Cost, Latency, Reload, Load bool

	Goroutines []int         // for Cost; each count gets a figure
	Rounds     int           // how often each contender has its turn
	Duration   time.Duration // of one figure, all its rounds together

	// Progress is told of each step.
	Progress func(step string)
	// Resident is called when the engine's are the only indexes on the heap.
	Resident func() error
}

// turn returns how long a contender runs in one round.
func (o *Options) turn() time.Duration { return o.Duration / time.Duration(o.Rounds) }

// Run checks the contenders on each of a series of workloads, smallest first, and then
// measures them. The whole series is in memory at once and takes turns in every round,
// so that a drift in the machine's speed does not pass for an effect of size. Run
// clears the elements of series as it finishes with them.
func Run(series []*workload.Workload, contenders []Contender, o *Options) ([]Result, error) {
	results := make([]Result, len(series))
	trials := make([]*Trial, len(series))
	// The largest needs most memory to set up, so it goes while the others take none.
	for i, w := range slices.Backward(series) {
		var err error
		if trials[i], err = NewTrial(w, contenders, o.Progress); err != nil {
			return nil, err
		}
	}
	if o.Cost {
		if err := o.takeTurns("cost", trials, (*Trial).costTurns); err != nil {
			return nil, err
		}
	}
	if o.Latency {
		if err := o.takeTurns("latency", trials, (*Trial).latencyTurns); err != nil {
			return nil, err
		}
	}

	// What follows allocates. The harness lets go of all it can, since a larger heap makes
	// collections both rarer and longer. So here the sizes do not take turns: the largest
	// goes first, and is then dropped.
	for _, t := range trials {
		t.Entries = slices.DeleteFunc(t.Entries, func(e *Entry) bool { return e.Contender != EngineName })
	}
	if err := o.Resident(); err != nil {
		return nil, err
	}
	for i, t := range slices.Backward(trials) {
		if err := t.changes(o); err != nil {
			return nil, t.failed(err)
		}
		results[i], trials[i], series[i] = t.result, nil, nil
	}
	return results, nil
}

// A turn is one contender's part in each round of a measure.
type turn struct {
	trial     *Trial
	contender string
	take      func(time.Duration) error
	record    func() // after the last round
}

// takeTurns goes through the turns of all the trials, round after round, so that a noisy
// moment falls on all of them alike.
func (o *Options) takeTurns(measure string, trials []*Trial, turnsOf func(*Trial, *Options) []turn) (err error) {
	var turns []turn
	for _, t := range trials {
		turns = append(turns, turnsOf(t, o)...)
	}
	runtime.GC()
	for round := range o.Rounds {
		o.Progress(fmt.Sprintf("%s, round %d of %d", measure, round+1, o.Rounds))
		for _, t := range turns {
			labelled(measure, t.contender, func() { err = t.take(o.turn()) })
			if err != nil {
				return t.trial.failed(err)
			}
		}
	}
	for _, t := range turns {
		t.record()
	}
	return nil
}

// changes measures reloads and loads, which uses t up.
func (t *Trial) changes(o *Options) (err error) {
	if o.Reload {
		for _, e := range t.Entries {
			r, err := reload(e, o)
			if err != nil {
				return err
			}
			t.result.Reloads = append(t.result.Reloads, r)
		}
	}
	t.Entries = nil
	if o.Load {
		t.result.Loads, err = loads(t.editors, o)
	}
	return err
}

// labelled runs f under labels by which a CPU profile can be narrowed.
func labelled(measure, contender string, f func()) {
	pprof.Do(context.Background(), pprof.Labels("measure", measure, "contender", contender),
		func(context.Context) { f() })
}

func memStats() runtime.MemStats {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m
}

// awaitCollection returns when no garbage collection is under way, so that one
// contender's garbage is not collected in the next one's turn. Turning the
// collector off waits for that, and unlike runtime.GC starts no new cycle.
func awaitCollection() {
	debug.SetGCPercent(debug.SetGCPercent(-1))
}

// LiveHeap returns the bytes that are reachable.
func LiveHeap() int64 {
	runtime.GC()
	runtime.GC() // pools are emptied over two cycles
	return int64(memStats().HeapAlloc)
}
