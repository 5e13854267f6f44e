package measure

import (
	"fmt"
	"iter"
	"runtime"
	"time"
)

// maxPuts bounds the samples of a put, for a contender that takes no time.
const maxPuts = 101

// slowRounds counts rounds whose turns may last seconds. Past the third, it
// stops once the time is spent.
func (o *Options) slowRounds() iter.Seq[int] {
	return func(yield func(int) bool) {
		start := time.Now()
		for round := range o.Rounds {
			if round >= 3 && time.Since(start) > 4*o.Duration || !yield(round) {
				return
			}
		}
	}
}

func loads(editors []editor, o *Options) ([]Load, error) {
	all := make([]Load, len(editors))
	for round := range o.slowRounds() {
		for i, ed := range editors {
			o.Progress(fmt.Sprintf("loading %s, round %d", ed.name, round+1))
			all[i].Contender = ed.name
			var err error
			labelled("load", ed.name, func() { err = all[i].turn(ed.build, o, round == 0) })
			if err != nil {
				return nil, fmt.Errorf("%s: %w", ed.name, err)
			}
		}
	}
	return all, nil
}

// turn adds a sample of the load time. The first also weighs the index and
// times puts into it.
func (l *Load) turn(build Build, o *Options, first bool) (err error) {
	before := LiveHeap()
	var index Index
	builds, start := 0, time.Now()
	for ; builds == 0 || time.Since(start) < o.turn(); builds++ {
		if index, err = build(); err != nil {
			return err
		}
	}
	l.Time = NewFigure(append(l.Time.Samples, float64(time.Since(start))/float64(builds))...)
	if !first {
		return nil
	}

	l.HeapBytes = max(LiveHeap()-before, 0)
	runtime.KeepAlive(build) // what it holds was counted in before
	if e, ok := index.(*engine); ok {
		l.IndexBytes = int64(e.Stats().IndexBytes)
	}
	labelled("put", l.Contender, func() { l.Put, err = puts(index.(Editor), o.Duration) })
	return err
}

// puts times the addition of one rule, at least three times.
func puts(ed Editor, d time.Duration) (Figure, error) {
	var samples []float64
	for base := time.Now(); len(samples) < 3 || len(samples) < maxPuts && time.Since(base) < d; {
		start := time.Since(base)
		if err := ed.Put(); err != nil {
			return Figure{}, err
		}
		samples = append(samples, float64(time.Since(base)-start))
		if err := ed.Remove(); err != nil {
			return Figure{}, err
		}
	}
	return NewFigure(samples...), nil
}
