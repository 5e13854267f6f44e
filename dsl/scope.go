package dsl

import (
	"strconv"
	"strings"

	"github.com/topicacl/topicacl/internal/engine/topic"
)

// A Scope is the kind of operation that a rule governs. The zero Scope is
// invalid, and every valid one is below 64.
type Scope uint8

// The scopes. The first four and the last two have topics.
const (
	Publish Scope = iota + 1
	Subscribe
	PublishSys
	SubscribeSys
	Connect
	UserManagementCreation
	UserManagementRemove
	UserManagementUpdate
	UserManagementPasswordChange
	ActionManagementCreation
	ActionManagementRemove
	ActionManagementRun
	ModelManagementCreation
	ModelManagementRemove
	RouteManagementCreation
	RouteManagementRemove
	RuleManagementCreation
	RuleManagementRemove
	AssetManagementCreation
	AssetManagementRemove
	AssetManagementStart
	AssetManagementStop
	AssetManagementPolicySet
	AssetManagementUpdate
	SystemConfiguration
	ShellCommand
	CommandCall
	LogManagementCreation
	LogManagementRemove
	LogManagementUpdate
	LogManagementRead
	McpTokenManagement
	MemoryManagement
	AgentManagementCreation
	AgentManagementRemove
	ThingManagementCreation
	ThingManagementRemove
	SkillManagementCreation
	SkillManagementRemove
	PublishRetained // can only refuse a message with the retain flag
	SubscribeFilter // can only refuse a filter, by its form
)

// Other names for the Route scopes.
const (
	ConnectorManagementCreation = RouteManagementCreation
	ConnectorManagementRemove   = RouteManagementRemove
)

var scopeNames = [...]string{
	Publish:                      "Publish",
	Subscribe:                    "Subscribe",
	PublishSys:                   "PublishSys",
	SubscribeSys:                 "SubscribeSys",
	Connect:                      "Connect",
	UserManagementCreation:       "UserManagementCreation",
	UserManagementRemove:         "UserManagementRemove",
	UserManagementUpdate:         "UserManagementUpdate",
	UserManagementPasswordChange: "UserManagementPasswordChange",
	ActionManagementCreation:     "ActionManagementCreation",
	ActionManagementRemove:       "ActionManagementRemove",
	ActionManagementRun:          "ActionManagementRun",
	ModelManagementCreation:      "ModelManagementCreation",
	ModelManagementRemove:        "ModelManagementRemove",
	RouteManagementCreation:      "RouteManagementCreation",
	RouteManagementRemove:        "RouteManagementRemove",
	RuleManagementCreation:       "RuleManagementCreation",
	RuleManagementRemove:         "RuleManagementRemove",
	AssetManagementCreation:      "AssetManagementCreation",
	AssetManagementRemove:        "AssetManagementRemove",
	AssetManagementStart:         "AssetManagementStart",
	AssetManagementStop:          "AssetManagementStop",
	AssetManagementPolicySet:     "AssetManagementPolicySet",
	AssetManagementUpdate:        "AssetManagementUpdate",
	SystemConfiguration:          "SystemConfiguration",
	ShellCommand:                 "ShellCommand",
	CommandCall:                  "CommandCall",
	LogManagementCreation:        "LogManagementCreation",
	LogManagementRemove:          "LogManagementRemove",
	LogManagementUpdate:          "LogManagementUpdate",
	LogManagementRead:            "LogManagementRead",
	McpTokenManagement:           "McpTokenManagement",
	MemoryManagement:             "MemoryManagement",
	AgentManagementCreation:      "AgentManagementCreation",
	AgentManagementRemove:        "AgentManagementRemove",
	ThingManagementCreation:      "ThingManagementCreation",
	ThingManagementRemove:        "ThingManagementRemove",
	SkillManagementCreation:      "SkillManagementCreation",
	SkillManagementRemove:        "SkillManagementRemove",
	PublishRetained:              "PublishRetained",
	SubscribeFilter:              "SubscribeFilter",
}

// ParseScope returns the scope of that name, in any letter case.
func ParseScope(name string) (Scope, bool) {
	// Comparing lengths keeps out the non-ASCII letters that fold to "k" and "s".
	is := func(s string) bool { return len(s) == len(name) && (s == name || strings.EqualFold(s, name)) }
	for s := Publish; int(s) < len(scopeNames); s++ {
		if is(scopeNames[s]) {
			return s, true
		}
	}
	switch {
	case is("ConnectorManagementCreation"):
		return ConnectorManagementCreation, true
	case is("ConnectorManagementRemove"):
		return ConnectorManagementRemove, true
	}
	return 0, false
}

// String returns the scope's name as a rule spells it.
func (s Scope) String() string {
	if s == 0 || int(s) >= len(scopeNames) {
		return "Scope(" + strconv.Itoa(int(s)) + ")"
	}
	return scopeNames[s]
}

// HasTopics reports whether rules of the scope may have a TO TOPIC pattern.
func (s Scope) HasTopics() bool {
	return Publish <= s && s <= SubscribeSys || s == PublishRetained || s == SubscribeFilter
}

// EffectiveScope returns the scope in which the rule takes effect. It is r.Scope,
// except that a Publish or Subscribe rule whose pattern starts with the level $SYS
// belongs to PublishSys or SubscribeSys.
func (r *Rule) EffectiveScope() Scope {
	if topic.HasRoot(r.Topic, "$SYS") {
		switch r.Scope {
		case Publish:
			return PublishSys
		case Subscribe:
			return SubscribeSys
		}
	}
	return r.Scope
}
