package main

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// A sample is what one server did in one round.
type sample struct {
	rate float64 // messages delivered or requests answered, per second
	cpu  float64 // the server's nanoseconds for each
	p99  float64 // of a request's wait, in microseconds
}

// drive calls work from so many goroutines. Each returns how much the server did for it by the end.
func (p *process) drive(goroutines int, length time.Duration, work func(i int, end time.Time) (int, error)) (sample, error) {
	counts, errs := make([]int, goroutines), make([]error, goroutines)
	cpu, begin := p.cpu(), time.Now()
	var wg sync.WaitGroup
	for i := range goroutines {
		wg.Go(func() { counts[i], errs[i] = work(i, begin.Add(length)) })
	}
	wg.Wait()
	elapsed := time.Since(begin)
	var total float64
	for _, n := range counts {
		total += float64(n)
	}
	return sample{rate: total / elapsed.Seconds(), cpu: float64(p.cpu()-cpu) / total}, errors.Join(errs...)
}

// A contender is a server under its load.
type contender struct {
	name string
	run  func(length time.Duration) (sample, error)
}

// results has each contender's samples by round. The first is the one that the others are a share of.
type results [][]sample

// addRounds lets the contenders take turns, so that a slow spell of the machine falls on all alike.
func (r results) addRounds(contenders []contender, rounds int, length time.Duration) error {
	for round := range rounds {
		for turn := range contenders {
			i := (round + turn) % len(contenders)
			s, err := contenders[i].run(length)
			if err != nil {
				return fmt.Errorf("%s: %w", contenders[i].name, err)
			}
			r[i] = append(r[i], s)
		}
	}
	return nil
}

func rate(s sample) float64 { return s.rate }
func cpu(s sample) float64  { return s.cpu }
func p99(s sample) float64  { return s.p99 }

// medians gives one figure for each contender.
func (r results) medians(figure func(sample) float64) (cells []string) {
	for _, samples := range r {
		var values []float64
		for _, s := range samples {
			values = append(values, figure(s))
		}
		cells = append(cells, message.NewPrinter(language.English).Sprintf("%.0f", quantile(values, 0.5)))
	}
	return cells
}

// shares gives for each contender but the first the median and the quartiles of the ratios within rounds.
func (r results) shares() (cells []string) {
	for _, samples := range r[1:] {
		var shares []float64
		for round, s := range samples {
			shares = append(shares, 100*s.rate/r[0][round].rate)
		}
		cells = append(cells, fmt.Sprintf("%.1f%% (%.1f–%.1f)", quantile(shares, 0.5), quantile(shares, 0.25), quantile(shares, 0.75)))
	}
	return cells
}

// quantile interpolates between neighbours.
func quantile(values []float64, q float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	at := q * float64(len(sorted)-1)
	low := int(at)
	return sorted[low] + (at-float64(low))*(sorted[min(low+1, len(sorted)-1)]-sorted[low])
}
