package gate

import (
	"strings"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/topicacl/topicacl/decide"
)

// A Tally is a number of answers.
type Tally struct{ Allowed, Denied int64 }

// Counts are the answers given so far.
type Counts struct {
	Operations map[string]Tally // by the name of each [Op]
	Rules      map[string]Tally // of the rules in force that have decided something

	Unrecorded int64 // the times that a request was dropped from [Options.Record]
}

// counters are striped, so that cores do not contend for a busy rule's cache line.
// That makes them too large to give to every rule of a big policy in advance: a rule
// gets its own when it first decides.
type counters struct {
	operations [ops]tally
	rules      *xsync.MapOf[string, tally]
}

type tally struct{ allowed, denied *xsync.Counter }

func newTally() tally { return tally{xsync.NewCounter(), xsync.NewCounter()} }

func (t tally) add(allowed bool) {
	if allowed {
		t.allowed.Inc()
	} else {
		t.denied.Inc()
	}
}

func (t tally) read() Tally { return Tally{t.allowed.Value(), t.denied.Value()} }

func newCounters() *counters {
	c := &counters{rules: xsync.NewMapOf[string, tally]()}
	for op := range ops {
		c.operations[op] = newTally()
	}
	return c
}

func (c *counters) add(op Op, allowed bool, d decide.Decision) {
	c.operations[op].add(allowed)
	// The rule that explains a partial subscription did not decide it.
	if d.Reason() != decide.ReasonRule {
		return
	}
	t, ok := c.rules.Load(d.Rule())
	if !ok {
		// The name is cloned because it would keep its whole policy alive.
		t, _ = c.rules.LoadOrCompute(strings.Clone(d.Rule()), newTally)
	}
	t.add(allowed)
}

// dropRemovedRules frees the counters of rules that are no longer in force.
func (g *Gate) dropRemovedRules() {
	g.counters.rules.Range(func(rule string, _ tally) bool {
		if !g.engine.HasRule(rule) {
			g.counters.rules.Delete(rule)
		}
		return true
	})
}

// Counts reads the counters. Its maps are empty unless [Options.Count] is set.
func (g *Gate) Counts() Counts {
	counts := Counts{Operations: map[string]Tally{}, Rules: map[string]Tally{}}
	if g.recorder != nil {
		counts.Unrecorded = g.recorder.Dropped()
	}
	if g.counters == nil {
		return counts
	}
	g.dropRemovedRules()
	for op := range ops {
		counts.Operations[op.String()] = g.counters.operations[op].read()
	}
	g.counters.rules.Range(func(rule string, t tally) bool {
		counts.Rules[rule] = t.read()
		return true
	})
	return counts
}
