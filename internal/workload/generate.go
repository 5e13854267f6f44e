package workload

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// The bounds on the rules of a generated workload.
const (
	MinRules = 4         // the smallest fleet: two denies, a tenant and a device
	MaxRules = 1_000_000 // at which the wordiest source is still within limit.SourceBytes
)

// A model is a kind of deployment at one size.
type model interface {
	rule(i int) rule
	identity(client int) decide.Identity
	topic(r *rand.Rand) Request
	filter(r *rand.Rand) Request
}

// A Kind is one of the generated workloads.
type Kind struct {
	Name   string
	Sizes  []int // if not nil, the only numbers of rules that it comes in
	ring   int   // if not zero, replaces ringSize
	listed bool  // its clients have their tags and groups from a users file
	model  func(rules int, seed uint64) model
}

// Kinds lists the generated workloads.
var Kinds = []Kind{
	{Name: "fleet", model: newFleet},
	{Name: "crowd", model: newCrowd},
	{Name: "wildcards", model: newWildcards},
	{Name: "own-subtree", model: newOwnSubtree, Sizes: []int{ownSubtreeRules}, ring: 1 << 18},
	{Name: "long", model: newLong},
	{Name: "hostile", model: newHostile, Sizes: []int{1 << hostileLevels}, ring: 256},
	{Name: "site", model: newSite, Sizes: []int{12, 60, 300}, listed: true},
}

// A Spec names a generated workload. Equal specs give equal workloads.
type Spec struct {
	Kind  Kind
	Rules int
	Ops   []Op // at least one, and all of one scope
	Ring  int  // requests for each operation, or 0 for the usual number
	Seed  uint64
}

// Specs returns a spec for each policy that k needs for ops at those sizes. It
// leaves out the operations that k does not have.
func (k Kind) Specs(sizes []int, ops []Op) []Spec {
	if k.Sizes != nil {
		sizes = k.Sizes
	}
	var specs []Spec
	for _, rules := range sizes {
		for _, scope := range []dsl.Scope{dsl.Publish, dsl.Subscribe} {
			kept := slices.DeleteFunc(slices.Clone(ops), func(op Op) bool {
				return op.Scope() != scope || op == Can || op == Retain || op == SubscribeOwn && k.Name != "fleet"
			})
			if len(kept) > 0 {
				specs = append(specs, Spec{Kind: k, Rules: rules, Ops: kept, Seed: 1})
			}
		}
	}
	return specs
}

// Generate makes the workload. All its rules are in the scope of s.Ops.
func (s Spec) Generate() *Workload {
	m := s.Kind.model(s.Rules, s.Seed)
	w := &Workload{Name: s.Kind.Name, Scope: s.Ops[0].Scope(), Unbounded: s.Kind.Name == "hostile"}

	var src []byte
	for i := range s.Rules {
		src = m.rule(i).append(src, w.Scope)
	}
	w.Files = []decide.File{{Name: w.Name + ".lot", Data: src}}

	size := cmp.Or(s.Ring, s.Kind.ring, ringSize(s.Rules))
	for _, op := range s.Ops {
		draw := m.topic
		switch op {
		case Subscribe:
			draw = m.filter
		case SubscribeOwn:
			draw = m.(fleet).ownFilter
		}
		w.Rings = append(w.Rings, drawRing(op, size, s.Seed, draw))
	}
	w.keepClients(m.identity)
	if s.Kind.listed {
		w.Users = usersFile(w.Clients)
	}
	return w
}

// usersFile lists those of the clients that have a tag or a group.
func usersFile(clients []decide.Identity) *decide.File {
	var entries []string
	for _, id := range clients {
		if len(id.Tags)+len(id.Groups) > 0 {
			entries = append(entries, fmt.Sprintf(`%q: {"tags": %s, "groups": %s}`, id.User, jsonList(id.Tags), jsonList(id.Groups)))
		}
	}
	return &decide.File{Name: "users.json", Data: []byte(`{"users": {` + strings.Join(entries, ",\n") + "}}")}
}

// jsonList takes names that hold no space and need no escaping.
func jsonList(names []string) string { return strings.ReplaceAll(fmt.Sprintf("%q", names), " ", ", ") }

func drawRing(op Op, size int, seed uint64, draw func(*rand.Rand) Request) Ring {
	r := stream(seed, -1)
	ring := Ring{Op: op, Requests: make([]Request, size)}
	for i := range ring.Requests {
		ring.Requests[i] = draw(r)
	}
	Pack(ring.Requests)
	return ring
}

// stream returns the random numbers that belong to item i, so that a model can
// make any rule or client again instead of storing it.
func stream(seed uint64, i int) *rand.Rand {
	// The odd multiplier spreads neighbouring items over the generator's state.
	return rand.New(rand.NewPCG(seed, uint64(i)*0x9e3779b97f4a7c15))
}

func pick[T any](r *rand.Rand, from []T) T { return from[r.IntN(len(from))] }

// percent reports true p times in a hundred.
func percent(r *rand.Rand, p int) bool { return r.IntN(100) < p }

// grant returns a body that allows when cond holds and, if exclusive, denies
// when it does not.
func grant(cond string, exclusive bool) string {
	if exclusive {
		return "IF " + cond + " THEN ALLOW ELSE DENY"
	}
	return "IF " + cond + " THEN ALLOW"
}

func uuid(r *rand.Rand) string {
	a, b := r.Uint64(), r.Uint64()
	return fmt.Sprintf("%08x-%04x-4%03x-%04x-%012x", a>>32, a>>16&0xffff, a&0xfff, 0x8000|b>>50, b&(1<<48-1))
}

// widen turns a topic into a filter of the kind that clients send: as often
// the topic itself as one with a wildcard for its last level.
func widen(r *rand.Rand, req Request) Request {
	if percent(r, 50) {
		req.Topic = req.Topic[:strings.LastIndexByte(req.Topic, '/')+1] + pick(r, []string{"+", "#"})
	}
	return req
}

// metrics are the ends of topics, below what any pattern spells out.
var metrics = []string{
	"temp", "humidity", "pressure", "rssi", "uptime", "state",
	"battery/voltage", "motor/rpm", "gps/position", "power/phase-1/current",
}
