package measure

import (
	"errors"
	"fmt"
	"math"
	"math/bits"
	"runtime"
	"sync/atomic"
	"time"
)

// A histogram counts times, exactly below 1,024 ns and to within 0.2% above.
type histogram struct {
	counts [(64 - exactBits + 2) << (exactBits - 1)]int64
	total  int64
}

const exactBits = 10

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-exactBits, 0)
	h.counts[shift<<(exactBits-1)+int(d>>shift)]++
	h.total++
}

// quantile returns the least time that the share q of all times do not exceed.
func (h *histogram) quantile(q float64) float64 {
	rank := int64(math.Ceil(q * float64(h.total)))
	bucket := 0
	for seen := h.counts[0]; seen < rank; seen += h.counts[bucket] {
		bucket++
	}
	shift := max(bucket>>(exactBits-1)-1, 0)
	return float64(int64(bucket-shift<<(exactBits-1)) << shift)
}

// A sampler times decisions one by one.
type sampler struct {
	cursor
	decisions histogram
	clock     histogram // the same timing, around no request
}

// sample times decisions for d, and after that until busy, if given, is false.
func (s *sampler) sample(d time.Duration, busy *atomic.Bool) error {
	base := time.Now() // Since reads one clock, where Now reads two
	for n := 0; ; n++ {
		lo, hi := s.next(1)
		if n%16 == 0 {
			start := time.Since(base)
			s.Loop(lo, lo)
			s.clock.add(time.Since(base) - start)
		}
		start := time.Since(base)
		allowed := s.Loop(lo, hi)
		end := time.Since(base)
		s.decisions.add(end - start)
		if err := s.check(lo, hi, allowed); err != nil {
			return err
		}
		if end >= d && (busy == nil || !busy.Load()) {
			return nil
		}
	}
}

func (s *sampler) percentiles() Percentiles {
	clock := s.clock.quantile(0.5)
	net := func(q float64) float64 { return max(s.decisions.quantile(q)-clock, 0) }
	return Percentiles{s.decisions.total, clock, net(0.5), net(0.9), net(0.99), net(0.999), net(1)}
}

// latencyTurns returns the turns that sample each entry's single decisions.
func (t *Trial) latencyTurns(*Options) (turns []turn) {
	for _, e := range t.Entries {
		s := &sampler{cursor: e.cursors(1)[0]}
		take := func(d time.Duration) error {
			defer awaitCollection()
			return s.sample(d, nil)
		}
		turns = append(turns, turn{t, e.Contender, take, func() {
			t.result.Latencies = append(t.result.Latencies, Latency{e.ring.Op, e.Contender, s.percentiles()})
		}})
	}
	return turns
}

// reload alternates between quiet turns and turns in which the policy is
// replaced without pause.
func reload(e *Entry, o *Options) (Reload, error) {
	res := Reload{Op: e.ring.Op}
	quiet, busy := &sampler{cursor: e.cursors(1)[0]}, &sampler{cursor: e.cursors(1)[0]}
	for round := range o.slowRounds() {
		o.Progress(fmt.Sprintf("reloading, round %d", round+1))
		// Each client's first decision after a reload is slower. None of those
		// may count as quiet.
		e.Time(e.Len())
		runtime.GC()
		if err := quiet.sample(o.turn(), nil); err != nil {
			return Reload{}, err
		}

		var loading atomic.Bool
		loading.Store(true)
		done := make(chan error, 1)
		go func() {
			defer loading.Store(false)
			done <- reloadFor(e.Index.(*engine), o.turn(), &res.Reloads)
		}()
		var err error
		labelled("reload", EngineName, func() { err = busy.sample(0, &loading) })
		if err = errors.Join(err, <-done); err != nil {
			return Reload{}, err
		}
	}
	res.Quiet, res.Busy = quiet.percentiles(), busy.percentiles()
	return res, nil
}

// reloadFor loads two versions of the policy by turns for d. It loads at least
// twice, so that the decisions just after a swap are among those timed.
func reloadFor(eng *engine, d time.Duration, count *int) error {
	for start := time.Now(); ; {
		for _, extra := range []bool{true, false} {
			if err := eng.load(extra); err != nil {
				return err
			}
			*count++
		}
		if time.Since(start) >= d {
			return nil
		}
	}
}
