package measure

import (
	"fmt"
	"sync"
	"time"

	"github.com/topicacl/topicacl/internal/workload"
)

// chunkTime is about how long a loop runs between two looks at the clock: long
// enough that the clock and the call into the loop vanish in it.
const chunkTime = 200 * time.Microsecond

// A cursor is one goroutine's place in its part of an entry's ring. It carries on from
// round to round, so that a short turn does not keep meeting the same requests.
type cursor struct {
	*Entry
	from, at, to int
}

// cursors divides the ring among n goroutines, or as many as it has requests.
func (e *Entry) cursors(n int) []cursor {
	all := make([]cursor, min(n, e.Len()))
	for i := range all {
		from := e.Len() * i / len(all)
		all[i] = cursor{e, from, from, e.Len() * (i + 1) / len(all)}
	}
	return all
}

// next returns up to n requests from the cursor's place, with new stamps if they have
// any, and moves past them.
func (c *cursor) next(n int) (lo, hi int) {
	lo, hi = c.at, min(c.at+n, c.to)
	if c.at = hi; hi == c.to {
		c.at = c.from
	}
	if c.ring.Stamped {
		workload.Restamp(c.ring.Requests[lo:hi])
	}
	return lo, hi
}

// check reports an error unless a timed loop returned what it did when it was
// verified.
func (e *Entry) check(lo, hi, sum int) error {
	if want := e.sums[hi] - e.sums[lo]; uint32(sum) != want {
		return fmt.Errorf("%s: %w: its answers to %s requests %d to %d add up to %d while timed, and to %d before",
			e.Contender, ErrWrongAnswer, e.ring.Op, lo, hi-1, uint32(sum), want)
	}
	return nil
}

// A lap is what one goroutine did in one turn.
type lap struct {
	decisions int
	stamping  time.Duration // which is not the contender's work
	err       error
}

// run decides requests for d, and at least one.
func (c *cursor) run(d time.Duration) (l lap) {
	own := *c // on the stack, since a team's cursors share a cache line
	start := time.Now()
	for now := time.Duration(0); l.err == nil && (l.decisions == 0 || now < d); now = time.Since(start) {
		lo, hi := own.next(own.chunk)
		l.stamping += time.Since(start) - now
		l.err = own.check(lo, hi, own.Loop(lo, hi))
		l.decisions += hi - lo
	}
	*c = own
	return l
}

// A Team is an entry with a cursor for each of its goroutines.
type Team struct {
	cursors       []cursor
	Times, Allocs []float64 // for one decision, in each turn so far
}

// Team returns a team of so many goroutines. An entry's teams must not take turns at once.
func (e *Entry) Team(goroutines int) *Team { return &Team{cursors: e.cursors(goroutines)} }

// Turn runs all the team's goroutines for d and records one sample.
func (t *Team) Turn(d time.Duration) error {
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
		elapsed -= l.stamping / time.Duration(len(laps))
	}
	t.Times = append(t.Times, float64(elapsed)/float64(decisions))
	t.Allocs = append(t.Allocs, float64(mallocs)/float64(decisions))
	awaitCollection()
	return nil
}

// Time decides n requests from the start of the ring, and returns how long that took.
func (e *Entry) Time(n int) (took time.Duration) {
	for c := e.cursors(1)[0]; n > 0; {
		lo, hi := c.next(min(n, e.chunk))
		start := time.Now()
		e.Loop(lo, hi)
		took, n = took+time.Since(start), n-(hi-lo)
	}
	return took
}

// costTurns returns the turns that time each entry at each goroutine count.
func (t *Trial) costTurns(o *Options) (turns []turn) {
	// In the other order, a contender's turn with one goroutine would warm the
	// caches for its turn with two.
	for _, n := range o.Goroutines {
		for _, e := range t.Entries {
			team := e.Team(n)
			turns = append(turns, turn{t, e.Contender, team.Turn, func() {
				cost := Cost{e.ring.Op, e.Contender, len(team.cursors), e.Len(), NewFigure(team.Times...), NewFigure(team.Allocs...)}
				t.result.Costs = append(t.result.Costs, cost)
			}})
		}
	}
	return turns
}
