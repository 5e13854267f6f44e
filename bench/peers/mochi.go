package main

import (
	"cmp"
	"slices"
	"strings"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/hooks/auth"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fuzz"
	"github.com/topicacl/topicacl/internal/workload"
)

// mochiPeer is the ledger of mochi-mqtt's auth hook, used in its fast way: each
// user has a map entry with the filters that name it or one of its roles, and
// only the rules for everyone are in the list that the ledger scans.
//
// The ledger has no priorities between filters, so this is right only for a
// policy in which different patterns do not disagree about a topic. That holds
// for the workloads that it accepts, and the check of its answers shows it.
var mochiPeer = measure.Contender{Name: "mochi", Prepare: prepareMochi, TopicsOnly: true, Budget: 3 * time.Second}

const errMochiCondition = measure.UnsupportedError("its ledger has no AND, OR or NOT, and no placeholder for a client's name")

type mochiIndex struct {
	ledger  *auth.Ledger
	clients []mqtt.Client
}

func prepareMochi(w *workload.Workload, rules []*dsl.Rule) (measure.Build, error) {
	named := make(map[role][]*dsl.Rule, len(rules))
	var global []*dsl.Rule
	for _, r := range rules {
		if len(r.Branches) == 0 {
			global = append(global, r)
			continue
		}
		// An ELSE DENY is left to the deny that ends the list.
		c := r.Branches[0].If
		if len(r.Branches) > 1 || r.Else == dsl.Allow || c.Op != dsl.OpHas && c.Op != dsl.OpInGroup && (c.Op != dsl.OpIs || c.Who != dsl.User) {
			return nil, errMochiCondition
		}
		named[role{c.Op, c.Text}] = append(named[role{c.Op, c.Text}], r)
	}

	if strings.HasPrefix(w.Name, "home") {
		return nil, measure.UnsupportedError("a user's own filters come before the denies for everyone")
	}

	x := &mochiIndex{ledger: &auth.Ledger{Users: auth.Users{}}, clients: make([]mqtt.Client, len(w.Clients))}
	for i, id := range w.Clients {
		x.clients[i].ID, x.clients[i].Properties.Username = id.ClientID, []byte(id.User)
		var own []*dsl.Rule
		for _, r := range append(rolesOf(id), role{dsl.OpIs, id.User}) {
			own = append(own, named[r]...)
		}
		x.ledger.Users[id.User] = auth.UserRule{ACL: filters(own...)}
	}
	slices.SortFunc(global, stronger)
	for _, r := range global {
		x.ledger.ACL = append(x.ledger.ACL, auth.ACLRule{Filters: filters(r)})
	}
	// Without this the ledger allows whatever no filter matches.
	x.ledger.ACL = append(x.ledger.ACL, auth.ACLRule{Filters: auth.Filters{"#": auth.Deny}})
	return func() (measure.Index, error) { return x, nil }, nil
}

// firstVerdict returns what a rule says to the clients that it names.
func firstVerdict(r *dsl.Rule) dsl.Verdict {
	if len(r.Branches) > 0 {
		return r.Branches[0].Then
	}
	return r.Else
}

func stronger(a, b *dsl.Rule) int {
	return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(firstVerdict(a), firstVerdict(b)))
}

// filters keeps the strongest verdict for each pattern.
func filters(rules ...*dsl.Rule) auth.Filters {
	slices.SortFunc(rules, stronger)
	kept := auth.Filters{}
	for _, r := range slices.Backward(rules) {
		// The ledger's a/# misses a, while its a matches a and all below it.
		filter := auth.RString(strings.TrimSuffix(r.Topic, "/#"))
		kept[filter] = auth.Deny
		if firstVerdict(r) == dsl.Allow {
			kept[filter] = auth.ReadWrite
		}
	}
	return kept
}

func (x *mochiIndex) Bind(ring workload.Ring, _ []fuzz.Answer) (measure.Loop, error) {
	write := ring.Op == workload.Publish
	return func(lo, hi int) (allowed int) {
		for _, r := range ring.Requests[lo:hi] {
			_, ok := x.ledger.ACLOk(&x.clients[r.Client], r.Topic, write)
			allowed += measure.Count(ok)
		}
		return allowed
	}, nil
}
