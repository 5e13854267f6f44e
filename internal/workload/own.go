package workload

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

// maxRingBytes bounds the topics that repeating a file's requests may add up to.
const maxRingBytes = 64 << 20

// Own names the files of a user's own workload.
type Own struct {
	Policies []string
	Requests string // if empty, requests are drawn from the rules
	Users    string // may be empty
	Opposite bool
	Seed     uint64
}

// Read makes a workload for each of ops that has any requests.
func (o Own) Read(ops []Op) ([]*Workload, error) {
	policy := Workload{Name: OwnName, Opposite: o.Opposite, Unbounded: true}
	for _, path := range o.Policies {
		data, err := textfile.Read(path)
		if err != nil {
			return nil, err
		}
		policy.Files = append(policy.Files, decide.File{Name: path, Data: data})
	}
	rules, err := policy.Parse()
	if err != nil {
		return nil, err
	}
	var users map[string]usersfile.User
	if o.Users != "" {
		if users, err = usersfile.Read(o.Users); err != nil {
			return nil, err
		}
	}
	var t traffic
	if o.Requests != "" {
		t, err = readTraffic(o.Requests, ops, o.Seed)
	} else {
		t, err = drawTraffic(rules, ops, o.Seed)
	}
	var all []*Workload
	for _, ring := range t.rings {
		w := policy
		w.Ring = ring
		w.keepClients(func(client int) decide.Identity { return withListing(t.identity(client), users) })
		all = append(all, &w)
	}
	return all, err
}

// traffic is a ring for each operation, and the population that their requests are from.
type traffic struct {
	rings    []Ring
	identity func(client int) decide.Identity
}

// withListing gives a client what the engine's directory would: more tags and groups, and
// attributes in place of its own.
func withListing(c decide.Identity, users map[string]usersfile.User) decide.Identity {
	listed := users[c.User]
	c.Tags, c.Groups = slices.Concat(c.Tags, listed.Tags), slices.Concat(c.Groups, listed.Groups)
	if c.Attributes == nil {
		c.Attributes = listed.Attributes
	} else {
		maps.Copy(c.Attributes, listed.Attributes)
	}
	return c
}

// readTraffic makes a ring of each operation's requests in a file. They keep
// their order, and a short list is followed by shuffled copies of itself, or
// the branch predictor would learn it by heart.
func readTraffic(path string, ops []Op, seed uint64) (traffic, error) {
	byOp, clients, err := readRequests(path)
	if err != nil {
		return traffic{}, err
	}
	t, r := traffic{identity: func(client int) decide.Identity { return clients[client] }}, stream(seed, 0)
	for _, op := range ops {
		requests, size := byOp[op], 0
		for _, req := range requests {
			size += len(req.Topic)
		}
		if len(requests) == 0 {
			continue
		}
		ring := slices.Clone(requests)
		for total := 2 * size; len(ring) < ringSize(0) && total <= maxRingBytes; total += size {
			r.Shuffle(len(requests), func(i, j int) { requests[i], requests[j] = requests[j], requests[i] })
			ring = append(ring, requests...)
		}
		Pack(ring)
		t.rings = append(t.rings, Ring{Op: op, Requests: ring})
	}
	if len(t.rings) == 0 {
		return t, fmt.Errorf("%s: no requests for the chosen operations", path)
	}
	return t, nil
}

// readRequests returns the requests in a file, and each distinct identity in it.
func readRequests(path string) (byOp map[Op][]Request, clients []decide.Identity, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, nil, err
	}
	defer f.Close() //nolint:errcheck // it is only read

	byOp, numbers := map[Op][]Request{}, map[string]int{}
	for in := request.NewReader(f); ; {
		req, err := in.Read()
		if errors.Is(err, io.EOF) {
			return byOp, clients, nil
		} else if err != nil {
			return nil, nil, fmt.Errorf("%s: %w", path, err)
		}
		id := req.Identity()
		key := fmt.Sprintf("%q", id) // every field, with a map's keys in order
		if _, seen := numbers[key]; !seen {
			numbers[key] = len(clients)
			clients = append(clients, id)
		}
		op, topic := Op(req.Op), req.Topic
		if !req.HasTopic() {
			op, topic = Can, req.Op
		} else if req.Retain {
			op = Retain
		}
		byOp[op] = append(byOp[op], Request{topic, numbers[key]})
	}
}

// drawnFrom has the scopes whose rules an operation's requests are drawn from.
var drawnFrom = map[Op][]dsl.Scope{
	Publish:   {dsl.Publish, dsl.PublishSys},
	Retain:    {dsl.Publish, dsl.PublishSys, dsl.PublishRetained},
	Receive:   {dsl.Subscribe, dsl.SubscribeSys},
	Subscribe: {dsl.Subscribe, dsl.SubscribeSys, dsl.SubscribeFilter},
}

// drawTraffic makes up requests for each operation that has rules.
func drawTraffic(rules []*dsl.Rule, ops []Op, seed uint64) (traffic, error) {
	m := mimic{rules: rules, seed: seed}
	t := traffic{identity: func(client int) decide.Identity { return m.member(client).id }}
	for _, op := range ops {
		var among []int
		for i, r := range rules {
			if slices.Contains(drawnFrom[op], r.Scope) {
				among = append(among, i)
			}
		}
		// Without rules of their own, retained publishes would only repeat the plain ones.
		if len(among) == 0 || op == Retain && !slices.ContainsFunc(rules, func(r *dsl.Rule) bool { return r.Scope == dsl.PublishRetained }) {
			continue
		}
		t.rings = append(t.rings, drawRing(op, ringSize(len(among)), seed, func(r *rand.Rand) Request {
			if op == Subscribe {
				return widen(r, m.request(r, among))
			}
			return m.request(r, among)
		}))
	}
	if len(t.rings) == 0 {
		return t, errors.New("the policy has no topic rules for the chosen operations to draw requests from; give --requests")
	}
	return t, nil
}
