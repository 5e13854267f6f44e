package measure

import (
	"fmt"
	"runtime"
	"sync"
	"time"
)

// chunkTime is about how long a loop runs between two looks at the clock: long
// enough that the clock and the call into the loop vanish in it.
const chunkTime = 200 * time.Microsecond

// A cursor is one goroutine's place in an entry's ring. It carries on from
// round to round, so that a short turn does not keep meeting the same requests.
type cursor struct {
	*Entry
	at int
}

// next returns up to n requests from the cursor's place, and moves past them.
func (c *cursor) next(n int) (lo, hi int) {
	lo, hi = c.at, min(c.at+n, c.Len())
	c.at = hi % c.Len()
	return lo, hi
}

// check reports an error unless a timed loop returned what it did when it was
// verified.
func (e *Entry) check(lo, hi, sum int) error {
	if want := e.sums[hi] - e.sums[lo]; uint32(sum) != want {
		return fmt.Errorf("%s: %w: its answers to %s requests %d to %d add up to %d while timed, and to %d before",
			e.Contender, ErrWrongAnswer, e.Op, lo, hi-1, uint32(sum), want)
	}
	return nil
}

// A lap is what one goroutine did in one turn.
type lap struct {
	decisions int
	err       error
}

// run decides requests for d, and at least one.
func (c *cursor) run(d time.Duration) (l lap) {
	own := *c // on the stack, since a team's cursors share a cache line
	for start := time.Now(); l.err == nil && (l.decisions == 0 || time.Since(start) < d); {
		lo, hi := own.next(own.chunk)
		l.err = own.check(lo, hi, own.Loop(lo, hi))
		l.decisions += hi - lo
	}
	*c = own
	return l
}

// A team is an entry with a cursor for each of its goroutines.
type team struct {
	trial         *Trial
	cursors       []cursor
	times, allocs []float64
}

// turn runs all the team's goroutines for d and records one sample.
func (t *team) turn(d time.Duration) error {
	t.trial.resume()
	laps := make([]lap, len(t.cursors))
	var wg sync.WaitGroup
	gate := make(chan struct{})
	for i := 1; i < len(laps); i++ {
		wg.Add(1)
		go func() {
			defer wg.Done()
			<-gate
			laps[i] = t.cursors[i].run(d)
		}()
	}
	before := memStats().Mallocs
	start := time.Now()
	close(gate)
	laps[0] = t.cursors[0].run(d)
	wg.Wait()
	elapsed := time.Since(start)
	mallocs := memStats().Mallocs - before

	decisions := 0
	for _, l := range laps {
		if l.err != nil {
			return l.err
		}
		decisions += l.decisions
	}
	t.times = append(t.times, float64(elapsed)/float64(decisions))
	t.allocs = append(t.allocs, float64(mallocs)/float64(decisions))
	awaitCollection()
	return nil
}

// costs gives every entry of every trial a turn at each goroutine count, round after
// round, so that a noisy moment falls on all of them alike.
func costs(trials []*Trial, o *Options) error {
	var teams []*team
	for _, trial := range trials {
		// In the other order, a contender's turn with one goroutine would warm the
		// caches for its turn with two.
		for _, n := range o.Goroutines {
			for _, e := range trial.Entries {
				if n != o.Goroutines[0] && !o.isFinalist(e) {
					continue
				}
				t := &team{trial: trial}
				for i := range n {
					t.cursors = append(t.cursors, cursor{e, e.Len() / n * i})
				}
				teams = append(teams, t)
			}
		}
	}

	runtime.GC()
	for round := range o.Rounds {
		o.Progress(fmt.Sprintf("timing, round %d of %d", round+1, o.Rounds))
		for _, t := range teams {
			var err error
			labelled("cost", t.cursors[0].Contender, func() { err = t.turn(o.turn()) })
			if err != nil {
				return t.trial.failed(err)
			}
		}
	}

	for _, t := range teams {
		e, res := t.cursors[0].Entry, &t.trial.result
		res.Costs = append(res.Costs, Cost{e.Op, e.Contender, len(t.cursors), e.Len(), NewFigure(t.times...), NewFigure(t.allocs...)})
	}
	return nil
}
