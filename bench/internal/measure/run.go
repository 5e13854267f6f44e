package measure

import (
	"context"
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
	// Resident is called when the engine's is the only index on the heap.
	Resident func() error
}

// turn returns how long a contender runs in one round.
func (o *Options) turn() time.Duration { return o.Duration / time.Duration(o.Rounds) }

// Run checks the contenders on w and then measures them.
func Run(w *workload.Workload, contenders []Contender, o *Options) (Result, error) {
	t, err := NewTrial(w, contenders, o.Progress)
	if err != nil {
		return Result{}, err
	}
	res := t.result
	if o.Cost {
		if res.Costs, err = costs(t.Entries, o); err != nil {
			return Result{}, err
		}
	}
	if o.Latency {
		if res.Latencies, err = latencies(t.Entries, o); err != nil {
			return Result{}, err
		}
	}

	// What follows allocates. The harness lets go of all it can, since a larger
	// heap makes collections both rarer and longer.
	t.Entries = slices.DeleteFunc(t.Entries, func(e *Entry) bool { return e.Contender != EngineName })
	if err := o.Resident(); err != nil {
		return Result{}, err
	}
	if o.Reload {
		for _, e := range t.Entries {
			r, err := reload(e, t.engine, o)
			if err != nil {
				return Result{}, err
			}
			res.Reloads = append(res.Reloads, r)
		}
	}
	t.Entries, t.engine = nil, nil
	if o.Load {
		if res.Loads, err = loads(t.editors, o); err != nil {
			return Result{}, err
		}
	}
	return res, nil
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

// liveHeap returns the bytes that are reachable.
func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // pools are emptied over two cycles
	return int64(memStats().HeapAlloc)
}
