package bench

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"runtime/metrics"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/workload"
)

// BenchmarkChurn puts, replaces and removes rules of the fleet, in turn, while another
// goroutine decides. Run it with -benchtime 1x. It reports ratios:
//
//	puts/load, replaces/load, removes/load   a load against the median change of that kind
//	loads/10k-changes   the time of 10,000 changes in a row, a full compile among them
//	pending/merged      a decision just before that compile against one just after
//	peak/fresh          the live heap during that compile against a fresh load's
//	pending/fresh       the live heap just before it, likewise
//
// A concurrent collection counts as live what dies while it runs. For the exact peak, set
// GODEBUG=gcstoptheworld=1.
func BenchmarkChurn(b *testing.B) {
	for _, rules := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			if testing.Short() && rules > 100_000 {
				b.Skip("set-up takes seconds")
			}
			c := newChurn(b, rules)
			for range b.N {
				c.aroundACompile(c.series())
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

// BenchmarkChange puts, replaces and removes rules of the fleet, in turn. Run it with
// -benchtime 1x. The mean takes in the changes that compile all the rules.
func BenchmarkChange(b *testing.B) {
	const changes = 900
	for _, rules := range []int{1000, 5500, 100_000} {
		b.Run(fmt.Sprint("rules=", rules), func(b *testing.B) {
			c := newChurn(b, rules)
			var took []time.Duration
			var sum time.Duration
			var allocated float64
			for range b.N {
				e, _ := c.load()
				before := metric("/gc/heap/allocs:bytes")
				for i := range changes {
					took = append(took, c.change(e, i))
					sum += took[len(took)-1]
				}
				allocated += metric("/gc/heap/allocs:bytes") - before
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(median(took))/1000, "median-µs")
			b.ReportMetric(float64(sum)/1000/float64(len(took)), "mean-µs")
			b.ReportMetric(allocated/1024/float64(len(took)), "KiB/change")
		})
	}
}

// BenchmarkEnrol puts 10,000 rules one by one into an empty engine, and reports that as a
// multiple of one load of them all.
func BenchmarkEnrol(b *testing.B) {
	c := newChurn(b, 10_000)
	var loads []time.Duration
	for range 9 {
		_, took := c.load()
		loads = append(loads, took)
	}
	b.ResetTimer()
	for range b.N {
		e := decide.New()
		for _, text := range c.rules {
			require.NoError(b, e.Put("device.lot", text))
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(b.Elapsed().Seconds()*1000/float64(b.N), "ms")
	b.ReportMetric(float64(b.Elapsed())/float64(b.N)/float64(median(loads)), "loads")
}

// A churn is a fleet, and changes to its rules in random order.
type churn struct {
	*testing.B
	w     *workload.Workload
	rules [][]byte
}

// part is the number of decisions that are timed together.
const part = 2048

var changeKinds = [...]string{"put", "replace", "remove"}

func newChurn(b *testing.B, rules int) churn {
	b.Helper()
	c := churn{B: b, w: workload.Named("fleet").Specs([]int{rules}, []workload.Op{workload.Publish})[0].Generate()}
	for text := c.w.Files[0].Data; len(text) > 0; {
		at := bytes.LastIndex(text, []byte("DEFINE"))
		text, c.rules = text[:at], append(c.rules, text[at:])
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(rules, func(i, j int) { c.rules[i], c.rules[j] = c.rules[j], c.rules[i] })
	return c
}

// change makes change i, and returns the time that it took.
func (c churn) change(e *decide.Engine, i int) time.Duration {
	text, name := c.rules[i], ""
	switch changeKinds[i%len(changeKinds)] {
	case "put":
		text = bytes.ReplaceAll(bytes.ReplaceAll(text, []byte("dev-0"), []byte("dev-1")), []byte("tenant-"), []byte("tenant-1"))
	case "replace":
		text = bytes.Replace(text, []byte("0 FOR"), []byte("1 FOR"), 1)
	default:
		name = string(bytes.Fields(text)[2])
	}
	var err error
	start := time.Now()
	if name == "" {
		err = e.Put("change.lot", text)
	} else {
		err = e.Remove(name)
	}
	took := time.Since(start)
	require.NoError(c, err)
	return took
}

func (c churn) load() (*decide.Engine, time.Duration) {
	e := decide.New()
	runtime.GC()
	start := time.Now()
	require.NoError(c, e.Load(c.w.Files[0].Name, c.w.Files[0].Data))
	return e, time.Since(start)
}

// asker returns a function that has e decide the whole ring, and says how long each part of
// it took. The parts are short, so that most escape the machine's other work.
func (c churn) asker(e *decide.Engine) func() []time.Duration {
	clients, err := c.w.Connect(e)
	require.NoError(c, err)
	return func() (took []time.Duration) {
		for requests := range slices.Chunk(c.w.Ring.Requests, part) {
			workload.Restamp(requests)
			start, allowed := time.Now(), 0
			for _, r := range requests {
				allowed += int(clients[r.Client].Publish(r.Topic).Coverage())
			}
			if took = append(took, time.Since(start)); allowed == 0 {
				c.Error("nothing was allowed")
			}
		}
		return took
	}
}

// series times changes, and returns the number of the first that compiled all the rules.
func (c churn) series() (compile int) {
	const inARow = 10_000
	_, load := c.load()
	e, again := c.load()
	load = min(load, again)

	ask, size := c.asker(e), e.Stats().TotalBytes
	var took []time.Duration
	beside(func() { ask() }, func() {
		for compile = -1; compile < 0 || len(took) < inARow; {
			before := metric("/gc/heap/allocs:bytes")
			took = append(took, c.change(e, len(took)))
			if compile < 0 && metric("/gc/heap/allocs:bytes")-before > float64(size) {
				compile = len(took) - 1
			}
		}
	})

	var sum time.Duration
	for _, d := range took[len(took)-inARow:] {
		sum += d
	}
	c.ReportMetric(load.Seconds(), "s/load")
	c.ReportMetric(float64(sum)/float64(load), "loads/10k-changes")
	for kind, name := range changeKinds {
		var each []time.Duration
		for i := kind; i < len(took); i += len(changeKinds) {
			each = append(each, took[i])
		}
		c.ReportMetric(float64(load)/float64(median(each)), name+"s/load")
		c.ReportMetric(float64(median(each))/float64(time.Microsecond), "µs/"+name)
	}
	return compile
}

// aroundACompile measures the heap and decisions on either side of the change that compiles
// all the rules. Before it the most changes are pending.
func (c churn) aroundACompile(compile int) {
	upTo := func(e *decide.Engine) {
		for i := range compile {
			c.change(e, i)
		}
	}
	empty := liveHeap()
	merged, _ := c.load()
	fresh := liveHeap() - empty
	upTo(merged)
	c.ReportMetric((liveHeap()-empty)/fresh, "pending/fresh")
	peak := 0.0
	beside(func() {
		peak = max(peak, liveHeap())
		time.Sleep(20 * time.Millisecond) // or collections that stop the world would let nothing else run
	}, func() { c.change(merged, compile) })
	c.ReportMetric((peak-empty)/fresh, "peak/fresh")

	pending, _ := c.load()
	upTo(pending)
	with, without := c.asker(pending), c.asker(merged)
	runtime.GC()
	var slow, quick []time.Duration
	for range 20 {
		slow, quick = append(slow, with()...), append(quick, without()...)
	}
	c.ReportMetric(float64(median(slow))/float64(median(quick)), "pending/merged")
	c.ReportMetric(float64(median(quick))/part, "ns/decision")
}

// beside runs work, and repeats background on another goroutine until that is done.
func beside(background, work func()) {
	var done atomic.Bool
	var wg sync.WaitGroup
	wg.Add(1)
	go func() {
		defer wg.Done()
		for !done.Load() {
			background()
		}
	}()
	defer wg.Wait()
	defer done.Store(true)
	work()
}

func median(of []time.Duration) time.Duration {
	slices.Sort(of)
	return of[len(of)/2]
}

func liveHeap() float64 {
	runtime.GC()
	return metric("/gc/heap/live:bytes")
}

func metric(name string) float64 {
	sample := []metrics.Sample{{Name: name}}
	metrics.Read(sample)
	return float64(sample[0].Value.Uint64())
}
