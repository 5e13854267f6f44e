package measure

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/topicacl/topicacl/bench/internal/oracle"
	"github.com/topicacl/topicacl/decide"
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

// resume has the engine make a client. The last engine to do so has a head start on cold
// clients, which in a broker is the only engine, and here should be the one whose turn it is.
func (t *Trial) resume() {
	if t.engine != nil {
		t.engine.Client(decide.Identity{})
	}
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
	Loop      Loop

	sums  []uint32 // sums[i] is what Loop gave for the first i requests, wrapped round
	chunk int      // how many requests to run between two looks at the clock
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
		build, buildErr := c.Prepare(w, rules)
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

// enter adds an entry for a contender, once check has passed its answers to n requests,
// or to as many as its budget allows. They come from the very loop that will be timed.
func (t *Trial) enter(c Contender, op workload.Op, loop Loop, n int, check func(request, answer int) error) error {
	e := &Entry{Contender: c.Name, Op: op, Loop: loop, sums: make([]uint32, 1, n+1)}
	start := time.Now()
	for i := range n {
		answer := loop(i, i+1)
		if err := check(i, answer); err != nil {
			return err
		}
		e.sums = append(e.sums, e.sums[i]+uint32(answer))
		if c.Budget != 0 && time.Since(start) > c.Budget {
			break
		}
	}
	e.chunk = max(1, int(float64(e.Len())*float64(chunkTime)/float64(time.Since(start)+1)))
	t.Entries = append(t.Entries, e)
	return nil
}

// enterRing checks a contender's decisions on a ring.
func (t *Trial) enterRing(c Contender, index Index, w *workload.Workload, ring workload.Ring, want []fuzz.Answer, mix *Mix) error {
	loop, err := index.Bind(ring, want)
	if err != nil {
		return err
	}
	return t.enter(c, ring.Op, loop, len(want), func(i, allowed int) error {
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
		return nil
	})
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
