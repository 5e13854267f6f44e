package workload

import (
	"fmt"
	"math/rand/v2"
	"strings"

	"github.com/topicacl/topicacl/decide"
)

const (
	ownSubtreeRules   = 20
	ownSubtreeClients = 100_000
)

// Each root, with each leaf below the client's id, makes one rule.
var (
	ownRoots  = []string{"devices", "things/v1", "edge/+/nodes", "vehicles/eu/+/fleet"}
	ownLeaves = []string{"telemetry", "events", "commands", "shadow", "jobs"}
)

// ownSubtree lets each client into the subtrees that bear its id.
type ownSubtree struct{}

func newOwnSubtree(int, uint64) model { return ownSubtree{} }

func ownID(client int) string { return fmt.Sprintf("sensor-%06d", client) }

func (ownSubtree) rule(i int) rule {
	root, leaf := ownRoots[i%len(ownRoots)], ownLeaves[i/len(ownRoots)]
	cond := fmt.Sprintf("CLIENTID IS TOPIC POSITION %d", strings.Count(root, "/")+2)
	return rule{fmt.Sprintf("own-%02d", i), 10 + i, root + "/+/" + leaf + "/#", grant(cond, i%2 == 0)}
}

func (ownSubtree) identity(client int) decide.Identity {
	return decide.Identity{User: "device", ClientID: ownID(client)}
}

// subtree draws the top of a subtree, which is mostly the client's own.
func (ownSubtree) subtree(r *rand.Rand) Request {
	client := r.IntN(ownSubtreeClients)
	owner, leaf := client, pick(r, ownLeaves)
	switch p := r.IntN(100); {
	case p < 20:
		owner = r.IntN(ownSubtreeClients)
	case p < 30:
		leaf = "debug"
	}
	root := strings.Replace(pick(r, ownRoots), "+", fmt.Sprintf("zone-%02d", client%40), 1)
	return Request{Client: client, Topic: root + "/" + ownID(owner) + "/" + leaf}
}

func (o ownSubtree) topic(r *rand.Rand) Request {
	req := o.subtree(r)
	req.Topic += "/" + pick(r, metrics)
	return req
}

func (o ownSubtree) filter(r *rand.Rand) Request {
	if percent(r, 40) {
		return widen(r, o.topic(r))
	}
	req := o.subtree(r)
	if percent(r, 15) { // everybody's
		req.Topic = strings.Replace(req.Topic, ownID(req.Client), "+", 1)
	}
	req.Topic += "/#"
	return req
}
