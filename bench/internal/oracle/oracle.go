// Package oracle gives the reference evaluator's answer to every request of a
// ring, at a cost that does not grow with the policy.
//
// The reference looks at every rule, which takes tens of milliseconds a request
// at a million rules. So each request is put to a reference that holds only its
// candidates. A rule is left out for one of two reasons, and either means that
// it gives no verdict on any topic of the request:
//
//   - its pattern and the request differ in a literal level or in length;
//   - it is one IF with no ELSE, and its condition needs a user name, tag or
//     group that the client lacks.
//
// The index that finds the candidates shares nothing with the engine. The whole
// reference is also timed as a contender, and so checked against these answers.
package oracle

import (
	"cmp"
	"context"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// An Oracle answers requests for one policy.
type Oracle struct {
	opposite bool
	nodes    []node // a trie of the patterns; 0 is its root, and as a link means none
	edges    map[edge]int32
	named    map[named][]*dsl.Rule // the rules of a node that need a name
}

type node struct {
	child, sibling int32       // link the literal children
	plus, hash     int32       // the wildcard children
	hasNamed       bool        // whether Oracle.named holds rules of this node
	rules          []*dsl.Rule // those that need no name
}

type edge struct {
	from  int32
	level string
}

// A named is a test that a condition cannot hold without, at a node.
type named struct {
	node int32
	op   dsl.Op // OpIs for a user name, OpHas or OpInGroup
	text string
}

// New indexes rules, which must not change afterwards.
func New(rules []*dsl.Rule, opposite bool) *Oracle {
	o := &Oracle{
		opposite: opposite,
		nodes:    make([]node, 1, 4*len(rules)+1),
		edges:    make(map[edge]int32, 2*len(rules)),
		named:    map[named][]*dsl.Rule{},
	}
	for _, r := range rules {
		at := int32(0)
		for _, level := range strings.Split(cmp.Or(r.Topic, "#"), "/") {
			at = o.child(at, level)
		}
		if test := o.needs(r); test != nil {
			key := named{at, test.Op, test.Text}
			o.named[key] = append(o.named[key], r)
			o.nodes[at].hasNamed = true
		} else {
			o.nodes[at].rules = append(o.nodes[at].rules, r)
		}
	}
	return o
}

// child returns the child of a node for level, which it adds if need be.
func (o *Oracle) child(from int32, level string) int32 {
	if to, ok := o.edges[edge{from, level}]; ok {
		return to
	}
	to := int32(len(o.nodes))
	o.nodes = append(o.nodes, node{})
	o.edges[edge{from, level}] = to
	switch parent := &o.nodes[from]; level {
	case "+":
		parent.plus = to
	case "#":
		parent.hash = to
	default:
		o.nodes[to].sibling, parent.child = parent.child, to
	}
	return to
}

// needs returns a test without which r gives no verdict, or nil.
func (o *Oracle) needs(r *dsl.Rule) *dsl.Cond {
	if o.opposite || r.Else != dsl.NoVerdict || len(r.Branches) != 1 {
		return nil
	}
	c := r.Branches[0].If
	for c.Op == dsl.OpAnd {
		c = c.Args[len(c.Args)-1] // any of them would do
	}
	if c.Op == dsl.OpHas || c.Op == dsl.OpInGroup || c.Op == dsl.OpIs && c.Who == dsl.User {
		return c
	}
	return nil
}

// Answers returns the reference's answer to each request of ring. If ctx ends
// first, it returns those for a leading part of the ring, at least one.
func (o *Oracle) Answers(ctx context.Context, ring workload.Ring, clients []decide.Identity) []fuzz.Answer {
	answers := make([]fuzz.Answer, len(ring.Requests))
	var next atomic.Int64 // every request that a worker takes, it answers
	var wg sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		wg.Add(1)
		go func() {
			defer wg.Done()
			s := search{Oracle: o}
			for i := next.Add(1) - 1; i < int64(len(answers)); i = next.Add(1) - 1 {
				req := ring.Requests[i]
				s.id, s.found = clients[req.Client], s.found[:0]
				s.walk(0, requestLevels(ring.Op, req.Topic))
				answers[i] = Ask(fuzz.NewReference(s.found, o.opposite), ring.Op, s.id, req.Topic)
				// The name may point into the rules, which the answers outlive.
				answers[i].Rule = strings.Clone(answers[i].Rule)
				if ctx.Err() != nil {
					return
				}
			}
		}()
	}
	wg.Wait()
	return answers[:min(next.Load(), int64(len(answers)))]
}

// Ask puts one request to a reference.
func Ask(ref *fuzz.Reference, op workload.Op, client decide.Identity, topic string) fuzz.Answer {
	id := fuzz.Identity(client)
	switch op {
	case workload.Publish:
		return ref.Publish(id, topic)
	case workload.Retain:
		return ref.PublishRetained(id, topic)
	case workload.Connect:
		return ref.Can(id, dsl.Connect)
	case workload.Receive, workload.Deliver:
		return ref.Receive(id, topic)
	case workload.Can:
		scope, _ := dsl.ParseScope(topic)
		return ref.Can(id, scope)
	}
	return ref.Subscribe(id, topic)
}

// requestLevels returns the levels that patterns are compared with.
func requestLevels(op workload.Op, topic string) []string {
	levels := strings.Split(topic, "/")
	if op.TakesFilter() && len(levels) > 2 && levels[0] == "$share" {
		return levels[2:]
	}
	return levels
}

// A search collects the candidates of a request. It may find too many, since
// it knows nothing of scopes, of $ or of what makes a request valid.
type search struct {
	*Oracle
	id    decide.Identity
	found []*dsl.Rule
}

// walk collects from the patterns at and below a node that could match levels.
func (s *search) walk(at int32, levels []string) {
	n := &s.nodes[at]
	if n.hash != 0 {
		s.collect(n.hash)
	}
	if len(levels) == 0 {
		s.collect(at)
		return
	}
	rest := levels[1:]
	if levels[0] == "#" {
		s.collect(at)
		rest = levels
	}
	if n.plus != 0 {
		s.walk(n.plus, rest)
	}
	if n.child == 0 {
		return
	}
	if levels[0] == "+" || levels[0] == "#" {
		for child := n.child; child != 0; child = s.nodes[child].sibling {
			s.walk(child, rest)
		}
	} else if child, ok := s.edges[edge{at, levels[0]}]; ok {
		s.walk(child, rest)
	}
}

func (s *search) collect(at int32) {
	s.found = append(s.found, s.nodes[at].rules...)
	if !s.nodes[at].hasNamed {
		return
	}
	s.found = append(s.found, s.named[named{at, dsl.OpIs, s.id.User}]...)
	for _, tag := range s.id.Tags {
		s.found = append(s.found, s.named[named{at, dsl.OpHas, tag}]...)
	}
	for _, group := range s.id.Groups {
		s.found = append(s.found, s.named[named{at, dsl.OpInGroup, group}]...)
	}
}
