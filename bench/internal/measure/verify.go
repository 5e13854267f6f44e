package measure

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/topicacl/topicacl/bench/internal/oracle"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// ErrWrongAnswer says that a contender and the reference disagree.
var ErrWrongAnswer = errors.New("wrong answer")

// A Trial is a policy with contenders that have answered its rings correctly.
type Trial struct {
	Entries []*Entry

	result  Result
	engine  *engine // nil if it does not take part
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
	Op        workload.Op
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
	t := &Trial{result: Result{Workload: w.Name, Rules: len(rules)}}
	rings, wants := expect(oracle.New(rules, w.Opposite), w)
	for i, ring := range rings {
		t.result.Mixes = append(t.result.Mixes, tally(ring, wants[i]))
	}

	for _, c := range contenders {
		progress(fmt.Sprintf("checking %s on %d rules", c.Name, len(rules)))
		var index Index
		var build Build
		var buildErr error = errTopicsOnly
		if slices.ContainsFunc(rings, c.takes) {
			build, buildErr = c.Prepare(w, rules)
		}
		if buildErr == nil {
			index, buildErr = build()
		}
		for i, ring := range rings {
			err := buildErr
			if err == nil {
				err = t.enterRing(c, index, w, ring, wants[i], &t.result.Mixes[i])
			}
			var reason UnsupportedError
			if errors.As(err, &reason) {
				t.result.Skips = append(t.result.Skips, Skip{ring.Op, c.Name, string(reason)})
			} else if err != nil {
				return nil, t.failed(fmt.Errorf("%s: %w", c.Name, err))
			}
		}
		if _, ok := index.(Editor); ok {
			t.editors = append(t.editors, editor{c.Name, build})
		}
		if e, ok := index.(*engine); ok {
			t.engine = e
		}
	}
	return t, nil
}

const errTopicsOnly = UnsupportedError("it tells only who may publish or receive one topic")

func (c Contender) takes(r workload.Ring) bool {
	return !c.TopicsOnly || r.Op == workload.Publish || r.Op == workload.Receive || r.Op == workload.Deliver
}

// patience bounds the reference's time on a ring that it may find hard: one of
// filters, which it answers by listing topics, or one for a user's policy. The
// ring is cut to the requests that it answered.
const patience = 8 * time.Second

// expect returns the rings of w with the right answers to them.
func expect(o *oracle.Oracle, w *workload.Workload) (rings []workload.Ring, wants [][]fuzz.Answer) {
	for _, ring := range w.Rings {
		ctx, cancel := context.Background(), func() {}
		if ring.Op == workload.Subscribe || w.Name == workload.OwnName {
			ctx, cancel = context.WithTimeout(ctx, patience)
		}
		want := o.Answers(ctx, ring, w.Clients)
		cancel()
		ring.Requests = ring.Requests[:len(want)]
		rings, wants = append(rings, ring), append(wants, want)
	}
	return rings, wants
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

// enterRing adds an entry for a contender, once it has answered the ring correctly, or as
// much as its budget allows. The answers come from the very loop that will be timed.
func (t *Trial) enterRing(c Contender, index Index, w *workload.Workload, ring workload.Ring, want []fuzz.Answer, mix *Mix) (err error) {
	if !c.takes(ring) {
		return errTopicsOnly
	}
	e := &Entry{Contender: c.Name, Op: ring.Op, Index: index, ring: ring.Copy(c.Spell), sums: make([]uint32, 1, len(want)+1)}
	if e.Loop, err = index.Bind(e.ring, want); err != nil {
		return err
	}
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
			mix.Settled += Count(expected.Coverage != want[i].Coverage)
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
