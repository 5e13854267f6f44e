package measure

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/topicacl/topicacl/bench/internal/oracle"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// ErrWrongAnswer says that a contender and the reference disagree.
var ErrWrongAnswer = errors.New("wrong answer")

// A Trial is a workload with contenders that have answered its ring correctly.
type Trial struct {
	Entries []*Entry

	result  Result
	editors []editor
}

// failed says which size of a series an error is about.
func (t *Trial) failed(err error) error { return fmt.Errorf("%d rules: %w", t.result.Rules, err) }

type editor struct {
	name  string
	build Build
}

// An Entry is a contender that is ready to be timed on one ring.
type Entry struct {
	Contender string
	Index     Index
	Loop      Loop

	ring  workload.Ring // the contender's own copy
	sums  []uint32      // sums[i] is what Loop gave for the first i requests, wrapped round
	chunk int           // how many requests to run between two looks at the clock
}

// Len returns how many requests were checked, and so may be given to Loop.
func (e *Entry) Len() int { return len(e.sums) - 1 }

// NewTrial builds each contender's index and checks its answers.
func NewTrial(w *workload.Workload, contenders []Contender, progress func(step string)) (*Trial, error) {
	progress("asking the reference")
	rules, err := w.Parse()
	if err != nil {
		return nil, err
	}
	ring, want := expect(w, rules)
	t := &Trial{result: Result{Workload: w.Name, Rules: len(rules), Mixes: [1]Mix{tally(ring, want)}}}
	for _, c := range contenders {
		progress(fmt.Sprintf("checking %s on %d rules", c.Name, len(rules)))
		e, err := t.prepare(c, w, rules, ring, want)
		var reason UnsupportedError
		if errors.As(err, &reason) {
			t.result.Skips = append(t.result.Skips, Skip{ring.Op, c.Name, string(reason)})
			continue
		}
		if err == nil {
			err = t.enter(e, c, w, want)
		}
		if err != nil {
			return nil, t.failed(fmt.Errorf("%s: %w", c.Name, err))
		}
	}
	return t, nil
}

// prepare builds a contender's index, and binds a copy of the ring to it.
func (t *Trial) prepare(c Contender, w *workload.Workload, rules []*dsl.Rule, ring workload.Ring, want []fuzz.Answer) (*Entry, error) {
	if c.TopicsOnly && !ring.Op.IsPlain() {
		return nil, UnsupportedError("it tells only who may publish or receive one topic")
	}
	build, err := c.Prepare(w, rules)
	if err != nil {
		return nil, err
	}
	index, err := build()
	if err != nil {
		return nil, err
	}
	if _, ok := index.(Editor); ok {
		t.editors = append(t.editors, editor{c.Name, build})
	}
	e := &Entry{Contender: c.Name, Index: index, ring: ring.Copy(c.Spell), sums: make([]uint32, 1, len(want)+1)}
	e.Loop, err = index.Bind(e.ring, want)
	return e, err
}

// patience bounds the reference's time on a ring that it may find hard: one of
// filters, which it answers by listing topics, or one for a user's policy. The
// ring is cut to the requests that it answered.
const patience = 8 * time.Second

// expect returns the ring of w with the right answers to it.
func expect(w *workload.Workload, rules []*dsl.Rule) (workload.Ring, []fuzz.Answer) {
	o, ring := oracle.New(rules, w.Opposite), w.Ring
	ctx, cancel := context.Background(), func() {}
	if ring.Op == workload.Subscribe || w.Name == workload.OwnName {
		ctx, cancel = context.WithTimeout(ctx, patience)
	}
	defer cancel()
	want := o.Answers(ctx, ring, w.Clients)
	ring.Requests = ring.Requests[:len(want)]
	return ring, want
}

func tally(ring workload.Ring, want []fuzz.Answer) Mix {
	mix := Mix{Op: ring.Op, Requests: len(want)}
	clients := map[int]bool{}
	for i, a := range want {
		clients[ring.Requests[i].Client] = true
		mix.Bytes += len(ring.Requests[i].Topic)
		switch {
		case a.Allowed:
			mix.Allowed++
		case a.Reason == "rule":
			mix.Denied++
		case a.Reason == "partial":
			mix.Partial++
		case a.Reason == "invalid":
			mix.Invalid++
		default:
			mix.Missed++
		}
	}
	mix.Clients = len(clients)
	return mix
}

// warmingLaps are run before any timing, so that a contender has learnt what it is going to.
const warmingLaps = 3

// enter adds a contender's entry, once it has answered the ring correctly, or as
// much as its budget allows. The answers come from the very loop that will be timed.
func (t *Trial) enter(e *Entry, c Contender, w *workload.Workload, want []fuzz.Answer) error {
	ring, index := w.Ring, e.Index
	start := time.Now()
	for i := 0; i < len(want) && (i == 0 || c.Budget == 0 || time.Since(start) < c.Budget); i++ {
		allowed := e.Loop(i, i+1)
		e.sums = append(e.sums, e.sums[i]+uint32(allowed))
		req := ring.Requests[i]
		got, expected := fuzz.Answer{}, fuzz.Answer{Allowed: want[i].Allowed}
		if eng, ok := index.(*engine); ok {
			got = eng.answer(ring.Op, req)
			expected = acceptable(got, want[i], req.Topic, w.Unbounded)
			if w.Unbounded && ring.Op.TakesFilter() && eng.refusesForWork(req) {
				expected = fuzz.Answer{Reason: "default", Coverage: "none"}
				if want[i].Coverage == "none" { // the ordinary rules may have come first
					expected.Reason, expected.Rule = got.Reason, got.Rule
				}
			}
			t.result.Mixes[0].Settled += Count(expected.Coverage != want[i].Coverage)
		}
		got.Allowed = allowed == 1
		if got != expected && !c.Unchecked {
			return fmt.Errorf("%w to %s %.200q by user %.200q: got %+v, but the reference says %+v",
				ErrWrongAnswer, ring.Op, req.Topic, w.Clients[req.Client].User, got, want[i])
		}
	}
	e.chunk = max(1, int(float64(e.Len())*float64(chunkTime)/float64(time.Since(start)+1)))
	if _, learns := index.(Live); learns && !ring.Op.TakesFilter() && !w.Unbounded {
		e.Time(warmingLaps * e.Len())
	}
	t.Entries = append(t.Entries, e)
	return nil
}

// acceptable returns want, but with whatever the engine is free to choose for a
// filter with wildcards taken from got.
func acceptable(got, want fuzz.Answer, filter string, unbounded bool) fuzz.Answer {
	switch {
	case want.Coverage == "" || want.Reason == "invalid" || !strings.ContainsAny(filter, "+#"):
		return want
	case unbounded && got.Coverage == "partial":
		return fuzz.Answer{Reason: "partial", Rule: got.Rule, Coverage: "partial"}
	case want.Coverage == "none": // some topics may meet a rule and others none
		want.Reason = got.Reason
	}
	want.Rule = got.Rule
	return want
}
