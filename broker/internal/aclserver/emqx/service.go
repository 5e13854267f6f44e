package emqx

import (
	"crypto/rand"
	"strings"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

// unnamedRoot is in no pattern, so only a rule without one decides a topic under it.
var unnamedRoot = "$" + rand.Text()

const needsPattern = "EMQX's own topics need a grant whose pattern names them, stronger than any without a pattern"

// grantedInPassing reports whether a topic is one of EMQX's services, and the rule that allows it
// has no pattern. A cluster link may send and receive any message, past every denial.
func grantedInPassing(c *gate.Client, topic string, ask func(*decide.Client, string) decide.Decision) bool {
	switch root, _, _ := strings.Cut(topic, "/"); root {
	case "$LINK", "$file", "$file-async", "$file-response":
		if rules := c.Rules(); rules != nil {
			d, unnamed := ask(rules, topic), ask(rules, unnamedRoot+topic[len(root):])
			return d.Allowed() && (d.Rule() == unnamed.Rule() || unnamed.Reason() == decide.ReasonInvalid)
		}
	}
	return false
}
