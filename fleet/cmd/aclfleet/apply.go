package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/edit"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/strictjson"
	"github.com/topicacl/topicacl/internal/files/textfile"
)

func newApplyCommand(t *target) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply [FILE]",
		Short: "Make many single changes as one revision",
		Long: `Apply reads changes from a file or standard input, one JSON object a line, and
makes all of them in order, or none:

  {"set_user": "gw-8", "tags": ["Gateway"], "groups": ["plant-1"], "attributes": {"site": "north"}}
  {"remove_user": "gw-7"}
  {"put_rule": "DEFINE RULE News WITH PRIORITY 5 FOR Subscribe TO TOPIC \"news/#\" ALLOW"}
  {"remove_rule": "OldNews"}`,
		Example: "  aclfleet apply < changes.jsonl",

		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}
	return t.changeCommand(cmd, cobra.MaximumNArgs(1), func(c *edit.Change, args []string) error {
		input, err := readInput(cmd, append(args, "-")[0])
		if err != nil {
			return err
		}
		f, err := located.Decode(input.Name, input.Data)
		if err != nil {
			return err
		}
		offset := 0
		for line := range strings.Lines(f.Text) {
			if fault := readChange(c, line); fault != nil {
				fault.Offset += offset
				return f.Refuse(fault)
			}
			offset += len(line)
		}
		return nil
	})
}

// readChange adds the edit on a line, unless that is blank.
func readChange(c *edit.Change, line string) *textfile.Error {
	if strings.TrimSpace(line) == "" {
		return nil
	}
	var verb, operand string
	var u decide.User
	r, hasEntry := strictjson.NewReader(strings.TrimRight(line, "\r\n")), false
	r.Object(func(key string, offset int) {
		switch key {
		case "set_user", "remove_user", "put_rule", "remove_rule":
			if verb != "" {
				r.Failf(offset, "the line has %s already: each change needs its own", verb)
			}
			verb, operand = key, r.Text()
			return
		case "tags":
			r.List(func() { u.Tags = append(u.Tags, r.Text()) })
		case "groups":
			r.List(func() { u.Groups = append(u.Groups, r.Text()) })
		case "attributes":
			u.Attributes = map[string]string{}
			r.Object(func(key string, _ int) { u.Attributes[key] = r.Text() })
		default:
			r.UnknownKey(offset, key, "set_user", "remove_user", "put_rule", "remove_rule", "tags", "groups", "attributes")
		}
		hasEntry = true
	})
	switch fault := r.Close(); {
	case fault != nil:
		return fault
	case verb == "set_user":
		c.SetUser(operand, u)
	case verb == "" || hasEntry:
		return textfile.Errorf(0, "want set_user with any tags, groups and attributes, or one of remove_user, put_rule and remove_rule alone")
	case verb == "remove_user":
		c.RemoveUser(operand)
	case verb == "put_rule":
		c.PutRules(verb, []byte(operand))
	default:
		c.RemoveRule(operand)
	}
	if fault, ok := errors.AsType[*dsl.Error](c.Err()); ok {
		return textfile.Errorf(0, "%s: %s", fault.Position, fault.Msg)
	} else if c.Err() != nil {
		return textfile.Errorf(0, "%v", c.Err())
	}
	return nil
}
