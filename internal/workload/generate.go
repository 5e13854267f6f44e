package workload

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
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
}

// A subscribing model has filters too.
type subscribing interface{ filter(r *rand.Rand) Request }

// Traffic says whether a workload's topics come again.
type Traffic uint8

// The kinds of traffic.
const (
	Unique    Traffic = iota // no client meets a topic twice
	Repeating                // each client comes back to its topics
	Drifting                 // a topic comes a few times and never again; the model stamps it
)

// A Kind is one of the generated workloads.
type Kind struct {
	Name    string
	Sizes   []int // if not nil, the only numbers of rules that it comes in
	Traffic Traffic
	usual   []int // if not nil, replaces usualSizes
	ops     []Op
	ring    int  // if not zero, replaces ringSize
	listed  bool // its clients have their tags and groups from a users file
	model   func(rules int, seed uint64) model
}

var (
	usualSizes = []int{10, 1000, 100_000}

	topicOps   = []Op{Publish, Receive, Subscribe}
	sendingOps = []Op{Publish, Receive, Retain, Connect}
)

// Kinds lists the generated workloads.
var Kinds = withUniqueForms([]Kind{
	{Name: "fleet", model: newFleet, ops: []Op{Publish, Receive, Subscribe, SubscribeOwn}},
	{Name: "crowd", model: newCrowd, ops: topicOps},
	{Name: "wildcards", model: newWildcards, ops: topicOps},
	{Name: "own-subtree", model: newOwnSubtree, ops: topicOps, Sizes: []int{ownSubtreeRules}, ring: 1 << 18},
	{Name: "long", model: newLong, ops: topicOps},
	{Name: "hostile", model: newHostile, ops: topicOps, Sizes: []int{1 << hostileLevels}, ring: 256},
	{Name: "site", model: newSite, ops: topicOps, Sizes: []int{12, 60, 300}, listed: true},
	{Name: "home", model: newHome, ops: sendingOps, Traffic: Repeating, Sizes: []int{10, 60}},
	{Name: "sensors", model: newSensors, ops: sendingOps, Traffic: Repeating, usual: []int{100, 10_000}},
	{Name: "vehicles", model: newVehicles, ops: sendingOps, Traffic: Drifting, Sizes: []int{1}},
	{Name: "dashboards", model: newDashboards, ops: []Op{Receive, Deliver}, Traffic: Repeating, Sizes: []int{2 + dashboardLines/2}},
})

// withUniqueForms adds a form without repeats of each kind that has them.
func withUniqueForms(kinds []Kind) []Kind {
	for _, k := range kinds {
		if k.Traffic != Unique {
			k.Name, k.Traffic = k.Name+"-unique", Unique
			k.ops = slices.DeleteFunc(slices.Clone(k.ops), func(op Op) bool { return op == Connect })
			kinds = append(kinds, k)
		}
	}
	return kinds
}

// Named returns the kind of that name, which must be one of [Kinds].
func Named(name string) Kind {
	return Kinds[slices.IndexFunc(Kinds, func(k Kind) bool { return k.Name == name })]
}

// A Spec names a generated workload. Equal specs give equal workloads.
type Spec struct {
	Kind     Kind
	Rules    int
	Op       Op
	Ring     int // requests, or 0 for the usual number
	Seed     uint64
	Stamped  bool // its topics end in stamps, for a caller that uses [Restamp]
	Refusing bool // it has two more rules, which give [Retain] and [Connect] something to look at
}

// Specs returns a spec for each of ops that k has, at each of those sizes, or of its
// usual ones if there are none.
func (k Kind) Specs(sizes []int, ops []Op) []Spec {
	switch {
	case k.Sizes != nil:
		sizes = k.Sizes
	case len(sizes) == 0 && k.usual != nil:
		sizes = k.usual
	case len(sizes) == 0:
		sizes = usualSizes
	}
	var specs []Spec
	for _, op := range ops {
		if !slices.Contains(k.ops, op) {
			continue
		}
		for _, rules := range sizes {
			specs = append(specs, Spec{Kind: k, Rules: rules, Op: op, Seed: 1, Stamped: k.Traffic != Repeating, Refusing: op == Retain || op == Connect})
		}
	}
	return specs
}

const refusals = `DEFINE RULE no-retained-commands WITH PRIORITY 1 FOR PublishRetained TO TOPIC "+/+/+/set/#" DENY
DEFINE RULE not-banned WITH PRIORITY 1 FOR Connect IF USER IS "banned" THEN DENY ELSE ALLOW
`

// Generate makes the workload. All its rules but the refusals are in the scope of s.Op.
func (s Spec) Generate() *Workload {
	m := s.Kind.model(s.Rules, s.Seed)
	w := &Workload{Name: s.Kind.Name, Unbounded: s.Kind.Name == "hostile"}

	var src []byte
	for i := range s.Rules {
		r := m.rule(i)
		if s.Stamped {
			r.pattern = withStampLevel(r.pattern)
		}
		src = r.append(src, s.Op.Scope())
	}
	if s.Refusing {
		src = append(src, refusals...)
	}
	w.Files = []decide.File{{Name: w.Name + ".lot", Data: src}}

	w.Ring = drawRing(s.Op, cmp.Or(s.Ring, s.Kind.ring, ringSize(s.Rules)), s.Seed, s.drawer(m))
	w.Ring.Stamped = s.Stamped && !s.Op.TakesFilter()
	w.keepClients(m.identity)
	if s.Kind.listed {
		w.Users = UsersFile(w.Clients)
	}
	return w
}

// drawer returns a function that draws one request after another.
func (s Spec) drawer(m model) func(*rand.Rand) Request {
	stamps := stream(s.Seed, -2)
	if s.Op == SubscribeOwn {
		return m.(fleet).ownFilter
	}
	_, hasStamps := m.(vehicles)
	var last, lastStamped string
	return func(r *rand.Rand) Request {
		if s.Op == Subscribe {
			req := m.(subscribing).filter(r)
			if s.Stamped && strings.ContainsAny(req.Topic, "+#") {
				req.Topic = withStampLevel(req.Topic)
			} else if s.Stamped {
				req.Topic = stamped(stamps, req.Topic)
			}
			return req
		}
		req := m.topic(r)
		if !s.Stamped || s.Kind.Traffic != Unique {
			return req
		}
		if hasStamps {
			req.Topic = req.Topic[:len(req.Topic)-1-stampLetters]
		}
		// The deliveries of one message share its stamp.
		if _, fansOut := m.(*dashboards); !fansOut || req.Topic != last {
			last, lastStamped = req.Topic, stamped(stamps, req.Topic)
		}
		return Request{lastStamped, req.Client}
	}
}

// UsersFile lists those of the clients that have a tag or a group.
func UsersFile(clients []decide.Identity) *decide.File {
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
