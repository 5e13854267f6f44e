package edit

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/fleet/internal/revision"
	"github.com/topicacl/topicacl/users"
)

// check returns the net edits that a change makes of the newest revision, or why it is refused.
// Rules cost a load to check. A later attempt repeats that only if rules have changed meanwhile,
// or a steady flow of users would never let one through.
func (e *Editor) check(ctx context.Context, a *attempt) ([]revision.Edit, error) {
	changed, err := resolve(a.users, e.hasUser, ErrNoUser)
	if err != nil {
		return nil, err
	}
	directory := map[string]decide.User{}
	if len(a.rules) > 0 {
		steps, follows := e.chain.Since(a.checked)
		meanwhile := revision.NetOf(steps)
		if !follows || revision.Has(meanwhile, revision.Rule) {
			if a.netRules, directory, err = e.checkRules(ctx, a.rules); err != nil {
				return nil, err
			}
			meanwhile = revision.NetOf(e.chain.Steps)
		}
		a.checked = e.chain.Head().SHA256
		editUsers(directory, meanwhile)
	}
	editUsers(directory, changed)
	if !e.hasDirectory && len(changed) == 0 {
		directory = nil
	}
	edits := slices.Concat(a.netRules, changed)
	total, ruleBytes := e.after(edits)
	if err := e.index.CheckGrowth(e.total, total, ruleBytes, ruleBytes > e.allRuleBytes); err != nil {
		return nil, err
	}
	return edits, e.checkDenials(a.netRules, directory)
}

// checkRules makes the edits as a follower would. It returns their net, and the users of the last push.
func (e *Editor) checkRules(ctx context.Context, edits []revision.Edit) ([]revision.Edit, map[string]decide.User, error) {
	content, err := e.store.Content(ctx, e.chain.Push)
	if err != nil {
		return nil, nil, err
	}
	directory := map[string]decide.User{}
	if content.Users != nil {
		if directory, err = users.Parse(*content.Users); err != nil {
			return nil, nil, err
		}
	}
	content.Users = nil
	eng := decide.New()
	earlier := slices.DeleteFunc(revision.NetOf(e.chain.Steps), func(e revision.Edit) bool { return e.Kind != revision.Rule })
	if err := content.ApplyTo(eng, earlier...); err != nil {
		return nil, nil, err
	}
	if edits, err = resolve(edits, eng.HasRule, decide.ErrNoRule); err != nil {
		return nil, nil, err
	}
	return edits, directory, eng.Apply(revision.NewBatch(content.MissingElse, edits))
}

// checkDenials refuses a denial that would never apply to some of these users, once the rules are edited.
func (e *Editor) checkDenials(edits []revision.Edit, directory map[string]decide.User) error {
	if directory != nil && len(directory) == 0 {
		return nil
	}
	rules := maps.Clone(e.rules)
	for _, edit := range edits {
		rules[edit.Name] = edit.Text
	}
	var text []byte
	for _, name := range slices.Sorted(maps.Keys(rules)) {
		text = append(append(text, rules[name]...), '\n')
	}
	err := users.Check([]decide.File{{Name: "rules", Data: text}}, directory)
	if fault, ok := errors.AsType[*dsl.Error](err); ok {
		return errors.New(fault.Msg) // It names the rule. Its place is in no file that anyone has.
	}
	return err
}

func editUsers(directory map[string]decide.User, edits []revision.Edit) {
	for _, e := range edits {
		if e.Kind == revision.User && e.Remove {
			delete(directory, e.Name)
		} else if e.Kind == revision.User {
			directory[e.Name] = e.Entry()
		}
	}
}
