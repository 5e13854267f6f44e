package workload

import (
	"fmt"
	"math/rand/v2"

	"github.com/topicacl/topicacl/decide"
)

// A crowd has all its rules on one pattern. Rule i names client i's user, tag
// or group, in turn, and one rule in seven denies. A fifth of the clients have
// no rule of their own, and all hold some tags and groups of others.
type crowd struct {
	clients int
	seed    uint64
}

func newCrowd(rules int, seed uint64) model { return crowd{clients: rules + rules/4, seed: seed} }

func (c crowd) rule(i int) rule {
	cond := [...]string{`USER IS "user-%07d"`, `USER HAS Role%07d`, `USER IN GROUP "team-%07d"`}[i%3]
	verdict := "ALLOW"
	if i%7 == 3 {
		verdict = "DENY"
	}
	return rule{
		name:     fmt.Sprintf("member-%07d", i),
		priority: 1 + stream(c.seed, i).IntN(100),
		pattern:  "plant/+/status/#",
		body:     "IF " + fmt.Sprintf(cond, i) + " THEN " + verdict,
	}
}

func (c crowd) identity(i int) decide.Identity {
	r := stream(^c.seed, i)
	role := func(i int) string { return fmt.Sprintf("Role%07d", i) }
	team := func(i int) string { return fmt.Sprintf("team-%07d", i) }
	return decide.Identity{
		User:     fmt.Sprintf("user-%07d", i),
		ClientID: fmt.Sprintf("app-%07d", i),
		Tags:     []string{role(i), role(r.IntN(c.clients)), role(r.IntN(c.clients))},
		Groups:   []string{team(i), team(r.IntN(c.clients))},
	}
}

func (c crowd) topic(r *rand.Rand) Request {
	branch := "status"
	if percent(r, 10) {
		branch = "command"
	}
	return Request{
		Client: r.IntN(c.clients),
		Topic:  fmt.Sprintf("plant/machine-%04d/%s/%s", r.IntN(5000), branch, pick(r, metrics)),
	}
}

func (c crowd) filter(r *rand.Rand) Request {
	if percent(r, 40) {
		filter := pick(r, []string{"plant/+/status/#", "plant/+/status/temp", "plant/#"})
		return Request{Client: r.IntN(c.clients), Topic: filter}
	}
	return widen(r, c.topic(r))
}
