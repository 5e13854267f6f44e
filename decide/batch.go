package decide

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/compile"
	"github.com/topicacl/topicacl/internal/files/located"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/limit"
)

// ErrNoRule is the cause of the error for removing a rule that is not there.
var ErrNoRule = errors.New("no such rule")

// ErrRuleExists is the cause of the error for adding a rule whose name is taken.
var ErrRuleExists = errors.New("there is a rule of that name already")

// ErrLastConnect is the error for puts and removes that would leave no Connect rule where there
// was one. Only a load can do that, since [Client.Connect] then admits everyone.
var ErrLastConnect = errors.New("without its last Connect rule the policy would admit everyone; " +
	"to do that, replace the rule with one that says ALLOW")

// Load replaces the policy with the rules in src. Errors quote name as the file's
// name, and a name that ends in ".lotnb" means a notebook. Errors in the rules come
// as a [dsl.ErrorList]. Load keeps nothing of src.
func (e *Engine) Load(name string, src []byte) error {
	var b Batch
	b.Load(name, src)
	return e.Apply(&b)
}

// LoadFile replaces the policy with the rules in a .lot file or a .lotnb notebook.
func (e *Engine) LoadFile(path string) error { return e.LoadFiles(path) }

// LoadFiles replaces the policy with the rules in one or more files.
func (e *Engine) LoadFiles(paths ...string) error {
	if len(paths) == 0 {
		return errors.New("no policy file to load")
	}
	var b Batch
	for i, path := range paths {
		if slices.Contains(paths[:i], path) {
			return fmt.Errorf("%s: the policy file is given twice", path)
		}
		if data, err := textfile.Read(path); b.ok(err) {
			b.Load(path, data)
		}
	}
	return e.Apply(&b)
}

// Put adds the rules in src, each in place of any rule of its name. There must be
// at least one.
//
// A put or a remove usually takes time for its own rules alone, some tens of microseconds for one.
// Once the changes come to an eighth of the policy, or a 64th of a large one, the next takes
// nearly as long as a load.
func (e *Engine) Put(name string, src []byte) error {
	var b Batch
	b.Put(name, src)
	return e.Apply(&b)
}

// Remove removes a rule. The error wraps [ErrNoRule] if there is none of that name, and is
// [ErrLastConnect] for the last Connect rule.
func (e *Engine) Remove(rule string) error {
	var b Batch
	b.Remove(rule)
	return e.Apply(&b)
}

// A Batch is a list of changes for [Engine.Apply] to make as one. The zero value is
// empty. A batch refers to the bytes that it is given, so leave them unchanged
// until Apply returns.
type Batch struct {
	loads []*dsl.Source
	edits []edit
	errs  []error

	options *compile.Options // or nil for the engine's

	batchSave

	setsUsers bool
	users     map[string]usersfile.User
	userEdits userEdits
}

// An edit puts the rules of a source, or else removes one.
type edit struct {
	put    *dsl.Source
	add    bool // its names must be new
	remove string
}

// Load replaces the policy with the rules in src and in the batch's other loads.
// That comes before the batch's puts and removes, whatever the order of the calls.
func (b *Batch) Load(name string, src []byte) { b.load(dsl.NewSource(name, src)) }

func (b *Batch) load(source *dsl.Source, err error) {
	if b.ok(err) {
		b.loads = append(b.loads, source)
	}
}

// Put is like [Engine.Put]. Puts and removes take effect in the order of the calls.
func (b *Batch) Put(name string, src []byte) { b.put(name, src, false) }

// Add is like [Batch.Put], but replaces nothing: if a rule's name is taken, the error wraps
// [ErrRuleExists]. Use it for those who may create rules and must not undo a DENY.
func (b *Batch) Add(name string, src []byte) { b.put(name, src, true) }

// PutRule is [Batch.Put] for a tree, which must pass [dsl.Rule.Check]. It keeps nothing of r.
func (b *Batch) PutRule(r *dsl.Rule) { b.putRule(r, false) }

// AddRule is [Batch.Add] for a tree, as [Batch.PutRule] takes it.
func (b *Batch) AddRule(r *dsl.Rule) { b.putRule(r, true) }

func (b *Batch) putRule(r *dsl.Rule, add bool) {
	if b.ok(r.Check()) {
		b.put("(rule "+r.Name+")", []byte(r.String()), add)
	}
}

func (b *Batch) put(name string, src []byte, add bool) {
	if source, err := dsl.NewSource(name, src); b.ok(err) {
		b.edits = append(b.edits, edit{put: source, add: add})
	}
}

// Remove is like [Engine.Remove].
func (b *Batch) Remove(rule string) { b.edits = append(b.edits, edit{remove: rule}) }

// SetMissingElse selects how the batch's own rules are read, whatever the engine's
// option says. Rules that the engine holds already stay as they were read.
func (b *Batch) SetMissingElse(m MissingElse) {
	b.options = &compile.Options{OppositeElse: m == Opposite}
}

// LoadUsers is like [Engine.LoadUsers]. Of several calls, the last counts.
func (b *Batch) LoadUsers(name string, src []byte) { b.loadUsers(usersfile.Parse(name, src)) }

func (b *Batch) loadUsers(users map[string]usersfile.User, err error) {
	if b.ok(err) {
		b.users, b.setsUsers = users, true
	}
}

func (b *Batch) ok(err error) bool {
	if err != nil && len(b.errs) < limit.Errors {
		b.errs = append(b.errs, err)
	}
	return err == nil
}

// Apply makes all the changes in b, or on any error none of them. No decision sees
// some of them without the others.
func (e *Engine) Apply(b *Batch) error {
	if len(b.errs) == 1 {
		return b.errs[0]
	} else if len(b.errs) > 1 {
		return errors.Join(b.errs...)
	}
	c := change{options: *cmp.Or(b.options, &e.options)}
	if err := e.commit(&c, b); err != nil {
		return err
	}
	if e.warn != nil {
		for _, w := range c.warnings {
			e.warn(w)
		}
	}
	return nil
}

func (e *Engine) commit(c *change, b *Batch) error {
	e.writing.Lock()
	defer e.writing.Unlock()
	next := *e.state.Load()
	if len(b.loads) > 0 || len(b.edits) > 0 {
		policy, err := c.policy(next.policy, b)
		if err != nil {
			return err
		}
		if len(b.loads) == 0 && policy.Index().Connects == 0 && next.policy.Index().Connects > 0 {
			return ErrLastConnect
		}
		next.policy, next.open, next.changed = policy, policy.Index().Connects == 0, e.nextChange()
	}
	if b.setsUsers || next.users == nil && len(b.userEdits) > 0 {
		next.users, next.changed = newDirectory(b.users), e.nextChange()
	}
	return e.enter(&next, c, b)
}

// A change works out the policy after a batch.
type change struct {
	options  compile.Options
	warnings []*dsl.Error
}

func (c *change) policy(base *compile.Snapshot, b *Batch) (*compile.Snapshot, error) {
	draft := base.Edit()
	if len(b.loads) > 0 {
		loaded, err := c.parse(b.loads...)
		if err != nil {
			return nil, err
		}
		draft = loaded.Edit()
	}
	for _, ed := range b.edits {
		if ed.put == nil {
			if !draft.Remove(ed.remove) {
				return nil, fmt.Errorf("remove %q: %w", ed.remove, ErrNoRule)
			}
			continue
		}
		rules, err := c.parse(ed.put)
		if err != nil {
			return nil, err
		}
		if rules.Len() == 0 {
			return nil, dsl.ErrorList{located.Error(ed.put, 0, "there is no DEFINE RULE to put")}
		}
		for name := range rules.Names() {
			if ed.add && draft.Has(name) {
				return nil, fmt.Errorf("add %q: %w", name, ErrRuleExists)
			}
		}
		draft.Put(rules)
	}
	return draft.Compile()
}

func (c *change) parse(sources ...*dsl.Source) (*compile.Rules, error) {
	rules, warnings, err := compile.Parse(c.options, sources...)
	c.warnings = append(c.warnings, warnings...)
	return rules, err
}
