package review

import (
	"slices"
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// What brokers do that the rules for a request do not show.
const (
	NoteControl = "Under $CONTROL/, Mosquitto's plugin grants only by rules that name $CONTROL. " +
		"What no rule denies it leaves to the other plugins, which may allow it."
	NoteCommands = "Where a broker takes rule commands, whoever may add or remove rules can give themselves more. " +
		"See RuleManagementCreation and RuleManagementRemove."
	noteNoConnect = "The policy has no Connect rule, so the broker alone says who connects, and with which client id."

	noteDollar       = `A filter that starts with a wildcard has no topic that starts with "$". Ask about $SYS/# and the like apart.`
	noteCommandTopic = "A broker's command topic is opened by RuleManagementCreation and RuleManagementRemove, and not by the rules for topics."
	noteSubscribe    = "A user whose filter is refused may still get the same messages through another. Ask about receive for those."
)

// Notes returns what a reader of the answer to req should know.
func (r *Review) Notes(req request.Request) (notes []string) {
	filter := req.Topic
	if req.Op == request.Subscribe {
		filter = topic.Unshare(filter)
	}
	for _, n := range []struct {
		text    string
		applies bool
	}{
		{noteDollar, strings.IndexAny(filter, "+#") == 0},
		{NoteControl, topic.HasRoot(filter, "$CONTROL")},
		{noteCommandTopic, strings.HasPrefix(filter, "$") && (covers(filter, "$SYS/Coreflux/Command") || covers(filter, "$CONTROL/topicacl/v1"))},
		{noteSubscribe, req.Op == request.Subscribe && r.policy.Has(dsl.SubscribeFilter)},
		{noteNoConnect, req.Op == dsl.Connect.String() && len(r.connects) == 0},
		{NoteCommands, req.HasTopic() && r.takesCommands()},
	} {
		if n.applies {
			notes = append(notes, n.text)
		}
	}
	return notes
}

// GeneralNotes returns what a reader of the whole matrix should know.
func (r *Review) GeneralNotes() (notes []string) {
	if len(r.connects) == 0 {
		notes = append(notes, noteNoConnect)
	}
	if r.takesCommands() {
		notes = append(notes, NoteCommands, noteCommandTopic)
	}
	return append(notes, NoteControl)
}

// takesCommands reports whether some rule allows changing the rules.
func (r *Review) takesCommands() bool {
	return slices.ContainsFunc(r.all, func(o *outcome) bool {
		return o.allows() && (o.Rule.Scope == dsl.RuleManagementCreation || o.Rule.Scope == dsl.RuleManagementRemove)
	})
}
