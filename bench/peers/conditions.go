package main

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
)

// conditions compiles rules to tests on integers, for the peers that leave
// conditions to their caller. It covers what the workloads use.
type conditions struct {
	users    map[string]int32
	roles    map[role]int32
	operands []test
}

// A role is a tag or a group.
type role struct {
	op   dsl.Op
	name string
}

// A test is a compiled condition. The zero test always holds.
type test struct {
	op       dsl.Op
	arg, end int32 // a user, a role, a level and whose name it must be, or the range of the operands
}

// A rule is a compiled rule, less its pattern.
type rule struct {
	priority        int32
	then, otherwise dsl.Verdict
	cond            test
}

const errCondition = measure.UnsupportedError("the benchmark has no translation for one of the conditions")

func newConditions() *conditions {
	return &conditions{users: map[string]int32{}, roles: map[role]int32{}}
}

// intern numbers keys from 1, which leaves 0 for those that no rule names.
func intern[K comparable](ids map[K]int32, key K) int32 {
	if ids[key] == 0 {
		ids[key] = int32(len(ids) + 1)
	}
	return ids[key]
}

func (cs *conditions) rule(r *dsl.Rule) (rule, error) {
	switch len(r.Branches) {
	case 0:
		return rule{priority: r.Priority, then: r.Else}, nil
	case 1:
		cond, err := cs.test(r.Branches[0].If)
		return rule{r.Priority, r.Branches[0].Then, r.Else, cond}, err
	}
	return rule{}, errCondition
}

func (cs *conditions) test(c *dsl.Cond) (test, error) {
	switch {
	case c.Op == dsl.OpIs && c.Who == dsl.User:
		return test{op: dsl.OpIs, arg: intern(cs.users, c.Text)}, nil
	case c.Op == dsl.OpHas || c.Op == dsl.OpInGroup:
		return test{op: dsl.OpHas, arg: intern(cs.roles, role{c.Op, c.Text})}, nil
	case c.Op == dsl.OpPosition && len(c.Parts) == 1 && (c.Parts[0].Who == dsl.ClientID || c.Parts[0].Who == dsl.User):
		return test{dsl.OpPosition, c.Level, int32(c.Parts[0].Who)}, nil
	case len(c.Args) == 0:
		return test{}, errCondition
	}
	operands := make([]test, len(c.Args))
	for i, arg := range c.Args {
		var err error
		if operands[i], err = cs.test(arg); err != nil {
			return test{}, err
		}
	}
	cs.operands = append(cs.operands, operands...)
	return test{c.Op, int32(len(cs.operands) - len(operands)), int32(len(cs.operands))}, nil
}

// A client has its names looked up once, as at a connection.
type client struct {
	user  int32
	store [5]int32  // backs high, which spares a cache miss
	high  []int32   // the roles that low has no bit for
	low   [4]uint64 // a bit for each of the first roles
	id    string
	name  string // of the user
}

// clients converts identities. spell writes a name as a topic level.
func (cs *conditions) clients(ids []decide.Identity, spell func(string) string) []client {
	clients := make([]client, len(ids))
	for i, id := range ids {
		c := &clients[i]
		c.user, c.id, c.name, c.high = cs.users[id.User], spell(id.ClientID), spell(id.User), c.store[:0]
		for _, r := range rolesOf(id) {
			if n := cs.roles[r]; int(n) < 64*len(c.low) {
				c.low[n/64] |= 1 << (n % 64)
			} else {
				c.high = append(c.high, n)
			}
		}
	}
	return clients
}

func rolesOf(id decide.Identity) []role {
	var roles []role
	for _, tag := range id.Tags {
		roles = append(roles, role{dsl.OpHas, tag})
	}
	for _, group := range id.Groups {
		roles = append(roles, role{dsl.OpInGroup, group})
	}
	return roles
}

// A request is a client with a topic in a peer's own spelling.
type request struct {
	client    *client
	topic     string
	separator byte
}

func (cs *conditions) verdict(r *rule, req *request) dsl.Verdict {
	if cs.holds(r.cond, req) {
		return r.then
	}
	return r.otherwise
}

func (cs *conditions) holds(t test, req *request) bool {
	switch c := req.client; t.op {
	case dsl.OpIs:
		return c.user == t.arg
	case dsl.OpHas:
		if n := uint32(t.arg); int(n) < 64*len(c.low) {
			return c.low[n/64]>>(n%64)&1 == 1
		}
		return slices.Contains(c.high, t.arg)
	case dsl.OpPosition:
		name := c.id
		if t.end == int32(dsl.User) {
			name = c.name
		}
		return name != "" && req.level(t.arg) == name
	case dsl.OpNot:
		return !cs.holds(cs.operands[t.arg], req)
	case dsl.OpAnd, dsl.OpOr:
		decisive := t.op == dsl.OpOr
		for _, operand := range cs.operands[t.arg:t.end] {
			if cs.holds(operand, req) == decisive {
				return decisive
			}
		}
		return !decisive
	}
	return true
}

// level returns level n of the topic, counting from 1, or "" if it has none.
func (req *request) level(n int32) string {
	level, rest := "", req.topic
	for range n {
		level, rest = rest, ""
		if i := strings.IndexByte(level, req.separator); i >= 0 {
			level, rest = level[:i], level[i+1:]
		}
	}
	return level
}
