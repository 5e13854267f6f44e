package main

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// BenchmarkFanOut sends each topic to 1, 10 and 1,000 subscribers. It times a Delivery,
// Receive for each subscriber, and gsl in turn, and reports their times for one
// subscriber, and how many times as fast as the other two the Delivery is.
func BenchmarkFanOut(b *testing.B) {
	for _, spec := range fanOutSpecs(1000, 100_000) {
		var f *fanOut
		for _, subscribers := range []int{1, 10, 1000} {
			var messages []message
			b.Run(fmt.Sprintf("workload=%s/rules=%d/subscribers=%d", spec.Kind.Name, spec.Rules, subscribers), func(b *testing.B) {
				if f == nil {
					f = newFanOut(b, spec)
				}
				if messages == nil {
					messages = f.messages(fanOutDeliveries/subscribers, subscribers)
				}
				allowed := f.verify(b, messages)
				each := float64(len(messages) * subscribers)
				b.ResetTimer()
				took := race(b, slices.Collect(slices.Chunk(messages, max(fanOutPiece/subscribers, 1))), allowed, f.deliver, f.receive, f.match)
				b.ReportMetric(took[0]/each, "ns/op")
				b.ReportMetric(took[1]/each, "Receive-ns")
				b.ReportMetric(took[2]/each, "gsl-ns")
				b.ReportMetric(took[1]/took[0], "×Receive")
				b.ReportMetric(took[2]/took[0], "×gsl")
				b.ReportMetric(100*float64(allowed)/each, "%allowed")
			})
		}
	}
}

func TestFanOutIsVerifiedAndMixed(t *testing.T) {
	for _, spec := range fanOutSpecs(500) {
		f := newFanOut(t, spec)
		messages := f.messages(100, 10)
		allowed := f.verify(t, messages)
		require.InDelta(t, 600, allowed, 300, "allowed of 1,000 on %s", spec.Kind.Name)
		for _, loop := range []func([]message) int{f.deliver, f.receive, f.match} {
			require.Zero(t, testing.AllocsPerRun(1, func() { loop(messages) }))
			require.Equal(t, allowed, loop(messages))
		}
	}
}

const (
	fanOutDeliveries = 1 << 15 // in a round, which is too long for a branch predictor to learn
	fanOutPiece      = 1000    // that are timed together
)

func fanOutSpecs(fleetSizes ...int) (specs []workload.Spec) {
	for _, kind := range workload.Kinds {
		if kind.Name == "fleet" || kind.Name == "site" {
			specs = append(specs, kind.Specs(fleetSizes, []workload.Op{workload.Receive})...)
		}
	}
	return specs
}

// race runs each loop over all the pieces, b.N times in turn. A loop's time, in nanoseconds,
// is the sum of its median for each piece, which leaves out a busy machine's interruptions.
func race(b *testing.B, pieces [][]message, allowed int, loops ...func([]message) int) []float64 {
	b.Helper()
	times := make([][]time.Duration, len(loops)*len(pieces))
	for range b.N {
		for l, loop := range loops {
			got := 0
			for p, piece := range pieces {
				for _, m := range piece {
					workload.Restamp([]workload.Request{{Topic: m.topic}, {Topic: m.subject}})
				}
				start := time.Now()
				got += loop(piece)
				times[l*len(pieces)+p] = append(times[l*len(pieces)+p], time.Since(start))
			}
			require.Equal(b, allowed, got)
		}
	}
	took := make([]float64, len(loops))
	for i, rounds := range times {
		slices.Sort(rounds)
		took[i/len(pieces)] += float64(rounds[b.N/2])
	}
	return took
}

// A fanOut is a workload, loaded into the engine, gsl and the reference.
type fanOut struct {
	w       *workload.Workload
	clients []*decide.Client
	ref     *fuzz.Reference

	delivery   decide.Delivery
	peer       *gslIndex
	candidates []*rule
	found      []gslValue
}

type message struct {
	topic, subject string
	to             []int32 // indexes into the workload's clients
}

func newFanOut(tb testing.TB, spec workload.Spec) *fanOut {
	tb.Helper()
	w, eng := spec.Generate(), decide.New()
	require.NoError(tb, eng.Load(w.Files[0].Name, w.Files[0].Data))
	clients, err := w.Connect(eng)
	require.NoError(tb, err)
	rules, err := w.Parse()
	require.NoError(tb, err)
	build, err := prepareGSL(w, rules)
	require.NoError(tb, err)
	peer, err := build()
	require.NoError(tb, err)
	_, err = peer.Bind(workload.Ring{}, nil)
	require.NoError(tb, err)
	return &fanOut{w: w, clients: clients, ref: fuzz.NewReference(rules, false), peer: peer.(*gslIndex)}
}

// messages takes n topics from the workload's ring. The first subscriber of each is the
// client that the ring has. Of the others, three in four are drawn from the nearby clients
// that may receive it, if there are any, and the rest from all the nearby ones. So a client
// may come more than once, as if it had several connections.
func (f *fanOut) messages(n, subscribers int) []message {
	const nearby = 256 // in the workload's order, which keeps a fleet's tenants together
	r := rand.New(rand.NewPCG(1, 2))
	requests := f.w.Ring.Requests[:n]
	messages, all := make([]message, n), make([]int32, 0, n*subscribers)
	for i, spelled := range (workload.Ring{Requests: requests}).Copy(subject).Requests {
		req := requests[i]
		from, upto := max(req.Client-nearby/2, 0), min(req.Client+nearby/2, len(f.clients))
		var entitled []int
		for c := from; c < upto && subscribers > 1; c++ {
			if f.clients[c].Receive(req.Topic).Allowed() {
				entitled = append(entitled, c)
			}
		}
		all = append(all, int32(req.Client))
		for range subscribers - 1 {
			c := from + r.IntN(upto-from)
			if len(entitled) > 0 && r.IntN(4) > 0 {
				c = entitled[r.IntN(len(entitled))]
			}
			all = append(all, int32(c))
		}
		messages[i] = message{req.Topic, spelled.Topic, all[i*subscribers:]}
	}
	return messages
}

// verify checks that the three agree on each delivery, and the reference on some, since it
// reads every rule. It returns how many are allowed.
func (f *fanOut) verify(tb testing.TB, messages []message) (allowed int) {
	tb.Helper()
	const sampled = 16
	for i, m := range messages {
		f.delivery.Reset(m.topic)
		f.gather(m.subject)
		for j, c := range m.to {
			got := f.delivery.To(f.clients[c])
			if got != f.clients[c].Receive(m.topic) || got.Allowed() != f.judge(m.subject, c) {
				tb.Fatalf("Receive or gsl does not say %v about %q for %+v", got, m.topic, f.w.Clients[c])
			}
			if i < sampled && j == len(m.to)-1 {
				want := f.ref.Receive(fuzz.Identity(f.w.Clients[c]), m.topic)
				require.Equal(tb, want, fuzz.Answer{Allowed: got.Allowed(), Reason: got.Reason().String(), Rule: got.Rule()})
			}
			allowed += measure.Count(got.Allowed())
		}
	}
	return allowed
}

func (f *fanOut) deliver(messages []message) (allowed int) {
	for _, m := range messages {
		f.delivery.Reset(m.topic)
		for _, c := range m.to {
			allowed += measure.Count(f.delivery.To(f.clients[c]).Allowed())
		}
	}
	return allowed
}

func (f *fanOut) receive(messages []message) (allowed int) {
	for _, m := range messages {
		for _, c := range m.to {
			allowed += measure.Count(f.clients[c].Receive(m.topic).Allowed())
		}
	}
	return allowed
}

// match has gsl match each topic once. It is not asked to notice a change of the rules or
// the users in the middle of a message, nor to name the deciding rule.
func (f *fanOut) match(messages []message) (allowed int) {
	for _, m := range messages {
		f.gather(m.subject)
		for _, c := range m.to {
			allowed += measure.Count(f.judge(m.subject, c))
		}
	}
	return allowed
}

// gather finds the rules that match, strongest first.
func (f *fanOut) gather(subject string) {
	f.found, f.candidates = f.found[:0], f.candidates[:0]
	f.peer.trie.Match(subject, func(v gslValue) { f.found = append(f.found, v) })
	add := func(rules []rule) {
		for i := range rules {
			f.candidates = append(f.candidates, &rules[i])
		}
	}
	for i, v := range f.found {
		f.candidates = append(f.candidates, &f.found[i].first)
		add(f.peer.rest[v.from:v.to])
	}
	add(f.peer.everywhere)
	slices.SortFunc(f.candidates, func(a, b *rule) int { return cmp.Compare(a.priority, b.priority) })
}

func (f *fanOut) judge(subject string, client int32) bool {
	req := request{&f.peer.clients[client], subject, '.'}
	best := int64(math.MaxInt64 - 1) // even, so no verdict denies
	for _, r := range f.candidates {
		if 2*int64(r.priority) >= best {
			break
		}
		if verdict := f.peer.verdict(r, &req); verdict != dsl.NoVerdict {
			best = min(best, r.rank(verdict))
		}
	}
	return best%2 == 1
}
