package decide

import "github.com/topicacl/topicacl/dsl"

// A Scope is a kind of operation. [dsl.ParseScope] finds one by name.
type Scope = dsl.Scope

// The scopes without topics, for [Client.Can].
const (
	Connect                      = dsl.Connect
	UserManagementCreation       = dsl.UserManagementCreation
	UserManagementRemove         = dsl.UserManagementRemove
	UserManagementUpdate         = dsl.UserManagementUpdate
	UserManagementPasswordChange = dsl.UserManagementPasswordChange
	ActionManagementCreation     = dsl.ActionManagementCreation
	ActionManagementRemove       = dsl.ActionManagementRemove
	ActionManagementRun          = dsl.ActionManagementRun
	ModelManagementCreation      = dsl.ModelManagementCreation
	ModelManagementRemove        = dsl.ModelManagementRemove
	RouteManagementCreation      = dsl.RouteManagementCreation
	RouteManagementRemove        = dsl.RouteManagementRemove
	RuleManagementCreation       = dsl.RuleManagementCreation
	RuleManagementRemove         = dsl.RuleManagementRemove
	AssetManagementCreation      = dsl.AssetManagementCreation
	AssetManagementRemove        = dsl.AssetManagementRemove
	AssetManagementStart         = dsl.AssetManagementStart
	AssetManagementStop          = dsl.AssetManagementStop
	AssetManagementPolicySet     = dsl.AssetManagementPolicySet
	AssetManagementUpdate        = dsl.AssetManagementUpdate
	SystemConfiguration          = dsl.SystemConfiguration
	ShellCommand                 = dsl.ShellCommand
	CommandCall                  = dsl.CommandCall
	LogManagementCreation        = dsl.LogManagementCreation
	LogManagementRemove          = dsl.LogManagementRemove
	LogManagementUpdate          = dsl.LogManagementUpdate
	LogManagementRead            = dsl.LogManagementRead
	McpTokenManagement           = dsl.McpTokenManagement
	MemoryManagement             = dsl.MemoryManagement
	AgentManagementCreation      = dsl.AgentManagementCreation
	AgentManagementRemove        = dsl.AgentManagementRemove
	ThingManagementCreation      = dsl.ThingManagementCreation
	ThingManagementRemove        = dsl.ThingManagementRemove
	SkillManagementCreation      = dsl.SkillManagementCreation
	SkillManagementRemove        = dsl.SkillManagementRemove

	// Other names for the Route scopes.
	ConnectorManagementCreation = dsl.ConnectorManagementCreation
	ConnectorManagementRemove   = dsl.ConnectorManagementRemove
)
