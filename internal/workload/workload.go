// Package workload makes what the benchmarks run on: a policy, its clients and
// a ring of their requests, either from a seed or from the user's own files.
package workload

import (
	"fmt"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// An Op is a kind of request, which gets a workload and a figure of its own.
type Op string

// The operations.
const (
	Publish      Op = "publish"
	Receive      Op = "receive"
	Deliver      Op = "deliver" // as Receive, but requests in a row with one topic share a Delivery
	Subscribe    Op = "subscribe"
	SubscribeOwn Op = "subscribe-own" // a fleet device subscribes to its own subtree
	Retain       Op = "publish-retained"
	Connect      Op = "connect" // which ignores Request.Topic
	Can          Op = "can"     // a scope without topics, named by Request.Topic
)

// Ops lists the operations in the order of the reports.
var Ops = []Op{Publish, Receive, Deliver, Subscribe, SubscribeOwn, Retain, Connect, Can}

// Scope returns the scope whose rules a generated workload needs for op.
func (op Op) Scope() dsl.Scope {
	if op == Publish || op == Retain || op == Connect {
		return dsl.Publish
	}
	return dsl.Subscribe
}

// IsPlain reports whether op asks only who may publish or receive one topic.
func (op Op) IsPlain() bool { return op == Publish || op == Receive || op == Deliver }

// TakesFilter reports whether op's requests hold filters and not topics.
func (op Op) TakesFilter() bool { return op == Subscribe || op == SubscribeOwn }

// OwnName is the name of a user's own workload.
const OwnName = "policy"

// A Workload is a policy with traffic of one operation for it.
type Workload struct {
	Name     string
	Files    []decide.File
	Opposite bool // how the policy reads a missing ELSE
	Clients  []decide.Identity
	Ring     Ring

	// Users, if not nil, is a users file with all the tags and groups of Clients.
	// [Workload.Connect] makes an engine take them from there.
	Users *decide.File

	// Unbounded says that a filter may need more work than the engine spends
	// on one, in which case "partial" is a right answer.
	Unbounded bool
}

// A Ring is a list of requests to be asked in order, again and again.
type Ring struct {
	Op       Op
	Requests []Request
	Stamped  bool // a request is to go through [Restamp] before each use
}

// A Request is a question from one of a workload's clients.
type Request struct {
	Topic  string
	Client int // an index into Workload.Clients
}

// Parse returns the rules of the policy. The workload does not keep them, so
// that a million syntax trees are not on the heap while a load is timed.
func (w *Workload) Parse() ([]*dsl.Rule, error) {
	var rules []*dsl.Rule
	for _, f := range w.Files {
		parsed, err := dsl.Parse(f.Name, f.Data)
		if err != nil {
			return nil, err
		}
		rules = append(rules, parsed.Rules...)
	}
	return rules, nil
}

// Connect returns a client of e for each of w.Clients, and gives e the users file if there is one.
func (w *Workload) Connect(e *decide.Engine) ([]*decide.Client, error) {
	if w.Users != nil {
		if err := e.LoadUsers(w.Users.Name, w.Users.Data); err != nil {
			return nil, err
		}
	}
	clients := make([]*decide.Client, len(w.Clients))
	for i, id := range w.Clients {
		if w.Users != nil {
			id.Tags, id.Groups = nil, nil
		}
		clients[i] = e.Client(id)
	}
	return clients, nil
}

// The rule that a benchmark adds to a policy in order to change it.
const (
	ExtraName    = "aclbench.extra"
	ExtraPattern = "aclbench/site-00/dev-0000000/telemetry/#"
)

// Extra returns a file that holds one more rule for the measured scope.
func (w *Workload) Extra() decide.File {
	r := rule{ExtraName, 100, ExtraPattern, `IF USER IS "aclbench" THEN ALLOW`}
	return decide.File{Name: "extra.lot", Data: r.append(nil, w.Ring.Op.Scope())}
}

// Pack moves the topics of requests into one buffer, in order. That is how a
// broker meets them: fresh from the socket, and sharing no memory with the
// policy, which would let a comparison end at the pointers.
func Pack(requests []Request) {
	size := 0
	for _, r := range requests {
		size += len(r.Topic)
	}
	var b strings.Builder
	b.Grow(size)
	for _, r := range requests {
		b.WriteString(r.Topic)
	}
	rest := b.String()
	for i, r := range requests {
		requests[i].Topic, rest = rest[:len(r.Topic)], rest[len(r.Topic):]
	}
}

// Copy returns the ring with topics of its own, which spell rewrites unless it is nil.
func (r Ring) Copy(spell func(string) string) Ring {
	r.Requests = slices.Clone(r.Requests)
	for i := 0; spell != nil && i < len(r.Requests); i++ {
		r.Requests[i].Topic = spell(r.Requests[i].Topic)
	}
	Pack(r.Requests)
	return r
}

// ringSize returns how many requests to draw for a policy of that many rules.
// A large policy gets a larger ring, or the part of the index that the ring
// visits would fit in the last-level cache however large the whole is.
func ringSize(rules int) int {
	return min(max(2*rules, 1<<16), 1<<18)
}

// keepClients sets w.Clients to those of a population that appear in the
// ring, and renumbers the requests. The clients stay in the population's
// order, so that the ring visits them at random places in memory.
func (w *Workload) keepClients(identity func(int) decide.Identity) {
	var used []int
	for _, r := range w.Ring.Requests {
		used = append(used, r.Client)
	}
	slices.Sort(used)
	used = slices.Compact(used)
	w.Clients = make([]decide.Identity, len(used))
	for i, client := range used {
		w.Clients[i] = identity(client)
	}
	for i, r := range w.Ring.Requests {
		w.Ring.Requests[i].Client, _ = slices.BinarySearch(used, r.Client)
	}
}

// A rule is a generated rule. None of its parts needs escaping.
type rule struct {
	name     string
	priority int
	pattern  string // or "" for a rule without a topic
	body     string
}

func (r rule) append(src []byte, scope dsl.Scope) []byte {
	src = fmt.Appendf(src, "DEFINE RULE %s WITH PRIORITY %d FOR %s", r.name, r.priority, scope)
	if r.pattern != "" {
		src = fmt.Appendf(src, ` TO TOPIC "%s"`, r.pattern)
	}
	return fmt.Appendf(src, "\n    %s\n", r.body)
}
