package gate

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/lotedit"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/store"
)

// MaxCommand bounds the bytes of a command. MQTT's own bound is 256 MiB.
const MaxCommand = 1 << 20

// A reply is what the sender of a command gets, as JSON.
type reply struct {
	OK      bool   `json:"ok"`
	Command string `json:"command,omitempty"`
	Rule    string `json:"rule,omitempty"`
	Error   string `json:"error,omitempty"`
}

// A deniedError is a command that the policy does not allow.
type deniedError struct {
	scope    decide.Scope
	decision decide.Decision
}

func (e *deniedError) Error() string { return "not authorized for " + e.scope.String() }

// Command runs a message that the client has sent to the command topic, "-addRule <text>" or
// "-removeRule <name>", and returns the reply for the sender alone, in JSON. Do not route or retain
// that message. When it returns, an accepted change is in the policy file and in force, so it takes as
// long as writing that file. A gate without a policy file refuses. It does not keep the payload.
func (c *Client) Command(payload []byte) []byte {
	var r reply
	granted, err := c.run(payload, &r)
	g := c.gate
	if denied := (*deniedError)(nil); errors.As(err, &denied) {
		r.Error = err.Error()
		c.record(OpCommand, g.options.CommandTopic, denied.decision)
	} else if err != nil {
		r.Error = strings.Join(store.Faults(err), "\n")
		if c.record(OpCommand, g.options.CommandTopic, granted) && g.denials[OpCommand].Admit(c.logged) {
			g.options.Log.Warn("command failed", "client", clip(c.shared.who.ClientID), "user", clip(c.shared.who.User), "command", r.Command, "error", clip(r.Error))
		}
	} else {
		r.OK = c.record(OpCommand, g.options.CommandTopic, granted)
		g.options.Log.Info("policy changed", "client", clip(c.shared.who.ClientID), "user", clip(c.shared.who.User), "command", r.Command, "rule", clip(r.Rule))
	}
	text, _ := json.Marshal(r) // Strings and a bool cannot fail.
	return text
}

// MayCommand reports whether there is any command that the client may run.
func (c *Client) MayCommand() bool {
	return c.need(decide.RuleManagementCreation) == nil || c.need(decide.RuleManagementRemove) == nil
}

// run returns the decision that let the client try the command.
func (c *Client) run(payload []byte, r *reply) (decide.Decision, error) {
	text := string(payload[:min(len(payload), MaxCommand)])
	text = strings.TrimSpace(strings.TrimPrefix(text, textfile.BOM))
	verb, argument := text, ""
	if i := strings.IndexFunc(text, unicode.IsSpace); i >= 0 {
		verb, argument = text[:i], strings.TrimSpace(text[i:])
	}

	scope, do := decide.RuleManagementCreation, c.addRule
	switch verb {
	case "-addRule":
		r.Command = "addRule"
	case "-removeRule":
		r.Command, scope, do = "removeRule", decide.RuleManagementRemove, c.removeRule
	default:
		do = func(string, *reply) error {
			return fmt.Errorf("unknown command %s; send -addRule <text> or -removeRule <name>", textfile.Quote(verb))
		}
		if c.rules.Can(decide.RuleManagementRemove).Allowed() {
			scope = decide.RuleManagementRemove
		}
	}
	// Without the scope, a client costs no parse and learns nothing of the policy.
	if err := c.need(scope); err != nil {
		return decide.Decision{}, err
	}
	granted := c.rules.Can(scope)
	if c.gate.recorder != nil {
		c.write(asked{op: OpCommand, scope: scope}, "", granted, Passed)
	}
	if len(payload) > MaxCommand {
		return granted, fmt.Errorf("the command is longer than %d bytes", MaxCommand)
	}
	return granted, do(argument, r)
}

func (c *Client) need(scope decide.Scope) error {
	if d := c.connect(); !d.Allowed() {
		return &deniedError{decide.Connect, d}
	}
	if d := c.rules.Can(scope); !d.Allowed() {
		return &deniedError{scope, d}
	}
	return nil
}

func (g *Gate) edit(choose func() (lotedit.Change, error)) error {
	if g.files == nil {
		return errors.New("this broker has no policy file; if it follows a fleet, change the policy with `aclfleet push`")
	}
	return g.files.Edit(choose)
}

// addRule and removeRule ask for their scopes again inside the edit, where the policy
// cannot change: another command may have had its turn in between.

func (c *Client) addRule(text string, r *reply) error {
	return c.gate.edit(func() (lotedit.Change, error) {
		if err := c.need(decide.RuleManagementCreation); err != nil {
			return lotedit.Change{}, err
		}
		parsed, err := dsl.Parse("rule", []byte(text))
		if err != nil {
			return lotedit.Change{}, err
		}
		if len(parsed.Rules) != 1 {
			return lotedit.Change{}, fmt.Errorf("-addRule takes exactly one DEFINE RULE, not %d", len(parsed.Rules))
		}
		if r.Rule = parsed.Rules[0].Name; c.gate.engine.HasRule(r.Rule) {
			if err := c.need(decide.RuleManagementRemove); err != nil {
				return lotedit.Change{}, fmt.Errorf("the rule exists, and replacing it removes it: %w", err)
			}
		}
		if err := c.gate.files.CheckRule(parsed.Rules[0], text); err != nil {
			return lotedit.Change{}, err
		}
		return lotedit.Put(text)
	})
}

func (c *Client) removeRule(rule string, r *reply) error {
	r.Rule = rule
	return c.gate.edit(func() (lotedit.Change, error) {
		if err := c.need(decide.RuleManagementRemove); err != nil {
			return lotedit.Change{}, err
		}
		if rule == "" {
			return lotedit.Change{}, errors.New("-removeRule takes the name of a rule")
		}
		return lotedit.Change{Name: rule}, nil
	})
}
