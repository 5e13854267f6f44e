package review

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/logic"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// What an answer does not show, and a reader might miss.
const (
	noteControl = "Under $CONTROL/, Mosquitto's plugin grants only by rules that name $CONTROL. " +
		"What no rule denies it leaves to the other plugins, which may allow it."
	noteCommands = "Where a broker takes rule commands, whoever may add or remove rules can give themselves more. " +
		"See RuleManagementCreation and RuleManagementRemove."
	noteNoConnect = "The policy has no Connect rule, so the broker alone says who connects, and with which client id."

	noteDollar       = `A filter that starts with a wildcard has no topic that starts with "$". Ask about $SYS/# and the like apart.`
	noteCommandTopic = "A broker's command topic is opened by RuleManagementCreation and RuleManagementRemove, and not by the rules for topics."
	noteSubscribe    = "A user whose filter is refused may still get the same messages through another. Ask about receive for those."
	noteShare        = "$share/GROUP/ is part of a subscription, and not of the topics that it gets. Ask about the filter that follows it."
	noteOneChoice    = "Each client id or address shown is one example. Others may reach other topics of the filter, or all of them."
	noteMoreWays     = "Some users have more ways in by client id or address than are shown. Ask aclctl access about each."
	noteOutOfWork    = "The question takes more than the limit of work, so it was given up. Ask about a narrower filter, give --client-id and --address, or split the users file."
	noteNoUsers      = "No users file was given, so no user has the tags, groups or attributes that the rules test. Give it with --users."
)

// A note is a sentence, and whether it applies.
type note struct {
	text    string
	applies bool
}

// notes returns the sentences that apply, after those that do to every answer.
func (r *Review) notes(all ...note) (texts []string) {
	testsTraits := slices.ContainsFunc(r.all, func(o *outcome) bool { return o.mentions&logic.Traits != 0 })
	for _, n := range slices.Insert(all, 0, note{noteNoUsers, r.Users == nil && testsTraits}) {
		if n.applies {
			texts = append(texts, n.text)
		}
	}
	return texts
}

func (r *Review) whoNotes(q *question, holders []Holder, cut bool) []string {
	filter := q.Topic
	return r.notes(
		note{noteOneChoice, slices.ContainsFunc(holders, func(h Holder) bool {
			return h.Coverage == decide.CoveragePartial && h.Needs.ClientID+h.Needs.Address != ""
		})},
		note{noteMoreWays, cut},
		note{noteOutOfWork, r.Work < 0},
		note{noteShare, q.Op == request.Receive && topic.HasRoot(filter, "$share")},
		note{noteDollar, strings.IndexAny(filter, "+#") == 0},
		note{noteControl, topic.HasRoot(filter, "$CONTROL")},
		note{noteCommandTopic, strings.HasPrefix(filter, "$") && (covers(filter, "$SYS/Coreflux/Command") || covers(filter, "$CONTROL/topicacl/v1"))},
		note{noteSubscribe, q.Op == request.Subscribe && r.policy.Has(dsl.SubscribeFilter)},
		note{noteNoConnect, q.Op == dsl.Connect.String() && len(r.connects.all) == 0},
		note{noteCommands, q.HasTopic() && r.takesCommands()},
	)
}

func (r *Review) accessNotes(grants []Grant) []string {
	holds := func(test func(*analysis.Rule) bool) bool {
		return slices.ContainsFunc(grants, func(g Grant) bool { return g.Held() && test(g.Rule) })
	}
	return r.notes(note{noteControl, holds((*analysis.Rule).ReachesControl)}, note{noteCommands, holds(changesRules)})
}

// GeneralNotes returns what a reader of the whole matrix should know.
func (r *Review) GeneralNotes() []string {
	commands := r.takesCommands()
	return r.notes(note{noteNoConnect, len(r.connects.all) == 0}, note{noteCommands, commands}, note{noteCommandTopic, commands}, note{noteControl, true})
}

// takesCommands reports whether some rule allows changing the rules.
func (r *Review) takesCommands() bool {
	return slices.ContainsFunc(r.all, func(o *outcome) bool { return o.allows() && changesRules(o.Rule) })
}

func changesRules(r *analysis.Rule) bool {
	return r.Scope == dsl.RuleManagementCreation || r.Scope == dsl.RuleManagementRemove
}
