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

// Read makes the workload, with a ring for each of ops that has any requests.
func (o Own) Read(ops []Op) (*Workload, error) {
	w := &Workload{Name: OwnName, Opposite: o.Opposite, Unbounded: true}
	for _, path := range o.Policies {
		data, err := textfile.Read(path)
		if err != nil {
			return nil, err
		}
		w.Files = append(w.Files, decide.File{Name: path, Data: data})
	}
	rules, err := w.Parse()
	if err != nil {
		return nil, err
	}
	if o.Requests != "" {
		err = w.readRings(o.Requests, ops, o.Seed)
	} else {
		err = w.drawRings(rules, ops, o.Seed)
	}
	if err != nil {
		return nil, err
	}
	w.Scope = w.Rings[0].Op.Scope()
	if o.Users != "" {
		users, err := usersfile.Read(o.Users)
		if err != nil {
			return nil, err
		}
		for i := range w.Clients {
			addListing(&w.Clients[i], users[w.Clients[i].User])
		}
	}
	return w, nil
}

// addListing gives a client what the engine's directory would: more tags and groups, and
// attributes in place of its own.
func addListing(c *decide.Identity, listed usersfile.User) {
	c.Tags, c.Groups = slices.Concat(c.Tags, listed.Tags), slices.Concat(c.Groups, listed.Groups)
	if c.Attributes == nil {
		c.Attributes = listed.Attributes
	} else {
		maps.Copy(c.Attributes, listed.Attributes)
	}
}

// readRings makes a ring of each operation's requests in a file. They keep
// their order, and a short list is followed by shuffled copies of itself, or
// the branch predictor would learn it by heart.
func (w *Workload) readRings(path string, ops []Op, seed uint64) error {
	byOp, err := w.readRequests(path)
	if err != nil {
		return err
	}
	r := stream(seed, 0)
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
		w.Rings = append(w.Rings, Ring{Op: op, Requests: ring})
	}
	if len(w.Rings) == 0 {
		return fmt.Errorf("%s: no requests for the chosen operations", path)
	}
	return nil
}

// readRequests reads a file, and adds a client for each distinct identity in it.
func (w *Workload) readRequests(path string) (map[Op][]Request, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close() //nolint:errcheck // it is only read

	byOp, clients := map[Op][]Request{}, map[string]int{}
	for in := request.NewReader(f); ; {
		req, err := in.Read()
		if errors.Is(err, io.EOF) {
			return byOp, nil
		} else if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		id := req.Identity()
		key := fmt.Sprintf("%q", id) // every field, with a map's keys in order
		if _, seen := clients[key]; !seen {
			clients[key] = len(w.Clients)
			w.Clients = append(w.Clients, id)
		}
		op, topic := Op(req.Op), req.Topic
		if !req.HasTopic() {
			op, topic = Can, req.Op
		} else if req.Retain {
			op = Retain
		}
		byOp[op] = append(byOp[op], Request{topic, clients[key]})
	}
}

// drawnFrom has the scopes whose rules an operation's requests are drawn from.
var drawnFrom = map[Op][]dsl.Scope{
	Publish:   {dsl.Publish, dsl.PublishSys},
	Retain:    {dsl.Publish, dsl.PublishSys, dsl.PublishRetained},
	Receive:   {dsl.Subscribe, dsl.SubscribeSys},
	Subscribe: {dsl.Subscribe, dsl.SubscribeSys, dsl.SubscribeFilter},
}

// drawRings makes up requests for each operation that has rules.
func (w *Workload) drawRings(rules []*dsl.Rule, ops []Op, seed uint64) error {
	m := mimic{rules: rules, seed: seed}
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
		w.Rings = append(w.Rings, drawRing(op, ringSize(len(among)), seed, func(r *rand.Rand) Request {
			if op == Subscribe {
				return widen(r, m.request(r, among))
			}
			return m.request(r, among)
		}))
	}
	if len(w.Rings) == 0 {
		return errors.New("the policy has no topic rules for the chosen operations to draw requests from; give --requests")
	}
	w.keepClients(func(client int) decide.Identity { return m.member(client).id })
	return nil
}
