package rabbitmq

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

// soughtNames are the kinds of name that some rule looks for in a topic in order to deny. A
// name with a [flaw] is never found there, so its client would slip past, and is shut out instead.
// Where a rule grants by position, such a name only goes without the grant.
type soughtNames struct {
	rules  map[nameKind]string // one that seeks each kind
	listed map[string]string   // the objections to users' groups and attributes, by user
}

// A nameKind is the user, the client id, the attribute with a key, or any group.
type nameKind struct {
	who   dsl.Who
	key   string
	group bool
}

func (k nameKind) String() string {
	switch {
	case k.group:
		return "group"
	case k.who == dsl.User:
		return "user name"
	case k.who == dsl.ClientID:
		return "client id"
	}
	return "attribute"
}

func (s *soughtNames) seek(kind nameKind, rule string) {
	if s.rules == nil {
		s.rules = map[nameKind]string{}
	}
	if s.rules[kind] == "" {
		kind.key = strings.Clone(kind.key)
		s.rules[kind] = strings.Clone(rule)
	}
}

// list looks at the groups and attributes of a user's entry.
func (s *soughtNames) list(name string, user usersfile.User) {
	objection := ""
	for _, group := range user.Groups {
		objection = cmp.Or(objection, s.check(nameKind{group: true}, group))
	}
	for key, value := range user.Attributes {
		objection = cmp.Or(objection, s.check(nameKind{who: dsl.Attribute, key: key}, value))
	}
	if objection != "" {
		s.listed[name] = objection
	}
}

// objection returns why a client is shut out, or "".
func (s *soughtNames) objection(user, id string) string {
	objection := cmp.Or(s.check(nameKind{who: dsl.User}, user), s.check(nameKind{who: dsl.ClientID}, id), s.listed[user])
	if user == guest {
		return cmp.Or(objection, s.listed[""])
	}
	return objection
}

func (s *soughtNames) check(kind nameKind, name string) string {
	rule := s.rules[kind]
	if rule == "" || flaw(name) == "" {
		return ""
	}
	return fmt.Sprintf("rule %s could not deny by the %s %.100q: it has %s", rule, kind, name, flaw(name))
}
