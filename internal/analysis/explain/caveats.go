package explain

// What a decision does not say of itself.

import (
	"fmt"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/analysis"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/engine/topic"
	"github.com/topicacl/topicacl/internal/program/request"
)

// OverLimit reports whether d, the client's decision on req, is for a filter that is
// refused because SubscribeFilter has reached its limit of work.
func OverLimit(c *decide.Client, req request.Request, d decide.Decision) bool {
	if req.Op != request.Subscribe || d.Reason() != decide.ReasonDefault {
		return false
	}
	denial, refused := c.RefusesFilter(req.Topic)
	return refused && denial.Reason() == decide.ReasonDefault
}

var fillWildcards = strings.NewReplacer("+", "x", "#", "x")

// ControlNote returns a warning if d, the client's decision on req, allows a command of
// another plugin that Mosquitto's plugin would not grant, and otherwise "". Of a filter it
// tries one topic.
func ControlNote(c *decide.Client, req request.Request, d decide.Decision) string {
	if d.Coverage() == decide.CoverageNone {
		return ""
	}
	if req.Op == request.Subscribe {
		req.Op, req.Topic = request.Receive, fillWildcards.Replace(topic.Unshare(req.Topic))
	}
	if !analysis.IsControl(req.Topic) || !req.Ask(c).Allowed() {
		return ""
	}
	named, outcome := analysis.AskControl(c, req), "leaves it to the other plugins"
	if named.Allowed() {
		return ""
	}
	if named.Rule() != "" {
		outcome = "denies it by rule " + named.Rule()
	}
	return fmt.Sprintf("Only a rule without a topic allows %s, so Mosquitto's plugin %s.", casefile.Word(req.Topic), outcome)
}
