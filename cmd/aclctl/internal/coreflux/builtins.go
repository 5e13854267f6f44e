package coreflux

import (
	"slices"
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/imported/cond"
	"github.com/topicacl/topicacl/dsl"
)

// Coreflux's priorities, from 2.14.
const (
	lockedPriority    = 10
	firstUserPriority = 100
	allowPriority     = 1_000_000
)

// allows are the rules that make a new broker open. Their "#" reaches no "$" topic here,
// so they grant nothing that a broker keeps for itself.
var allows = []dsl.Rule{
	{Name: "AllowConnect", Scope: dsl.Connect, Else: dsl.Allow},
	{Name: "AllowPublishTopic", Scope: dsl.Publish, Topic: "#", Else: dsl.Allow},
	{Name: "AllowSubscribeTopic", Scope: dsl.Subscribe, Topic: "#", Else: dsl.Allow},
}

// isOpen reports whether a built-in allow that is written out covers the requests that r is about.
func (im *importer) isOpen(r *rule) bool {
	return !strings.HasPrefix(r.Topic, "$") &&
		slices.ContainsFunc(allows, func(a dsl.Rule) bool { return a.Scope == r.Scope && im.byName[a.Name] == nil })
}

// flags are all that USER HAS can find from 2.14.
var flags = []string{
	configures, managesUsers, managesLogs, "AllowedAgentRead", "AllowedAgentApproval", "AllowedAgentManagement",
}

const (
	configures   = "AllowedSystemConfiguration"
	managesUsers = "AllowedUserManagement"
	managesLogs  = "AllowedLogManagement"
)

// ownTopics holds the command topic, which a locked rule guards. The vendor does not list
// the others that are guarded, so all of these are taken to be.
const ownTopics = "$SYS/Coreflux/#"

// isLocked reports whether built-in rules decide every request of a scope.
func isLocked(scope dsl.Scope) bool {
	switch scope {
	case dsl.Publish, dsl.Subscribe, dsl.Connect, dsl.PublishSys, dsl.ModelManagementCreation, dsl.ActionManagementRun:
		return false
	}
	return true
}

func isRoot() *dsl.Cond { return cond.Is(dsl.Part{Who: dsl.User}, "root") }

// administrators returns the clients that a scope's locked rules are documented to allow.
func administrators(scope dsl.Scope) *dsl.Cond {
	flag := configures
	switch family, _, _ := strings.Cut(scope.String(), "Management"); family {
	case "User":
		flag = managesUsers
	case "Log":
		flag = managesLogs
	case "Asset", "Agent", "Thing", "Skill", "Memory", "McpToken":
		return isRoot()
	}
	return cond.Or(isRoot(), &dsl.Cond{Op: dsl.OpHas, Who: dsl.User, Text: flag})
}

// An addition is a rule that stands for something that Coreflux does by itself.
type addition struct {
	*dsl.Rule
	comment string
}

// add gives r a name that the files do not use, and returns that.
func (im *importer) add(r dsl.Rule, comment string) string {
	for base, n := r.Name, 2; im.byName[r.Name] != nil; n++ {
		r.Name = base + strconv.Itoa(n)
	}
	if im.First("rule " + r.Name) {
		im.added = append(im.added, addition{&r, comment})
	}
	return r.Name
}

// lock keeps the files' rules from granting more than a locked rule does, and returns the
// name of the rule that sees to it. It grants nothing itself: whoever is called root on the
// new broker gets no more than the files say.
func (im *importer) lock(scope dsl.Scope, topic string) string {
	return im.add(dsl.Rule{
		Name: "Locked" + scope.String(), Priority: lockedPriority, Scope: scope, Topic: topic,
		Branches: []dsl.Branch{{If: cond.Not(administrators(scope)), Then: dsl.Deny}},
	}, "Coreflux keeps this for administrators, whatever other rules say. Delete the rule to let those decide.")
}

// exemptRoot returns the name of a rule that lets root connect.
func (im *importer) exemptRoot() string {
	return im.add(dsl.Rule{Name: "AllowRootConnect", Scope: dsl.Connect, Branches: []dsl.Branch{{If: isRoot(), Then: dsl.Allow}}},
		"Coreflux lets root connect, whatever other rules say.")
}

// addAllows adds the built-in allows, but for those whose names the files have taken.
func (im *importer) addAllows() {
	priority := int32(allowPriority)
	for _, r := range im.kept {
		priority = max(priority, r.Priority) // as an older broker takes any
	}
	for _, allow := range allows {
		r := im.byName[allow.Name]
		switch allow.Priority = priority; {
		case r == nil:
			im.add(allow, "Built into Coreflux, and open to anonymous clients too. Delete the rule if your broker no longer had it.")
		case r.String() != allow.String():
			r.warnf(r.NamePos, "%s is also a built-in rule, which Coreflux keeps in place of this one unless it was removed first; "+
				"it is taken to be removed, and is not written out", r.Name)
		}
	}
}
