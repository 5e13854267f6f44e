package compile

// Steps do not show how a rule joined its tests. So each rule keeps its shape, which is what
// its tree has beside them, in a few bytes: each branch as its verdict and its condition, then the
// last verdict. A condition is its dsl.Op and then any operands, which an AND or an OR closes.

import (
	"strings"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/engine/guard"
)

const (
	endOfArgs  = 0xfe
	endOfShape = 0xff
)

// shape appends the shape of r, whose verdict is otherwise if no branch is taken.
func (l *lowerer) shape(r *dsl.Rule, otherwise dsl.Verdict) {
	for _, b := range r.Branches {
		l.text = appendShape(append(l.text, byte(b.Then)), b.If)
	}
	l.text = append(l.text, byte(otherwise), endOfShape)
}

func appendShape(shape []byte, c *dsl.Cond) []byte {
	shape = append(shape, byte(c.Op))
	for _, arg := range c.Args {
		shape = appendShape(shape, arg)
	}
	if c.Op == dsl.OpAnd || c.Op == dsl.OpOr {
		shape = append(shape, endOfArgs)
	}
	return shape
}

func (rs *Rules) shapeOf(r *rule) string {
	rest := rs.allText()[r.textAt+uint32(r.nameLen)+uint32(r.patternLen):]
	return rest[:strings.IndexByte(rest, endOfShape)+1]
}

// Tree returns the rule of a name, or nil. It means the same under the default reading of a
// missing ELSE as the rule does in s.
func (s *Snapshot) Tree(name string) *dsl.Rule {
	if o := s.stack.find(name); o.in != nil {
		return o.in.tree(o.rule())
	}
	return nil
}

// Text returns a policy file with each rule's [Snapshot.Tree], by name.
func (s *Snapshot) Text() (text []byte) {
	for o := range s.stack.from(0, nil) {
		if text != nil {
			text = append(text, '\n')
		}
		text = append(append(text, o.in.tree(o.rule()).String()...), '\n')
	}
	return text
}

func (rs *Rules) tree(r *rule) *dsl.Rule {
	tree := &dsl.Rule{Name: rs.name(r), Priority: r.priority, Scope: r.scope, Topic: rs.pattern(r)}
	up := raiser{rs.shapeOf(r), rs.stepsOf(r), rs.allText()}
	for tree.Else = dsl.Verdict(up.next()); up.shape[0] != endOfShape; tree.Else = dsl.Verdict(up.next()) {
		tree.Branches = append(tree.Branches, dsl.Branch{If: up.cond(), Then: tree.Else})
	}
	return tree
}

// A raiser undoes a [lowerer]. It has what is left of a rule's shape and steps.
type raiser struct {
	shape string
	steps []guard.Step
	text  string
}

func (r *raiser) next() (b byte) {
	b, r.shape = r.shape[0], r.shape[1:]
	return b
}

func (r *raiser) cond() *dsl.Cond {
	c := &dsl.Cond{Op: dsl.Op(r.next())}
	switch c.Op {
	case dsl.OpNot:
		c.Args = []*dsl.Cond{r.cond()}
	case dsl.OpAnd, dsl.OpOr:
		for r.shape[0] != endOfArgs {
			c.Args = append(c.Args, r.cond())
		}
		r.next()
	default:
		r.test(c)
	}
	return c
}

func (r *raiser) test(c *dsl.Cond) {
	step, text := r.steps[0], r.steps[0].Text(r.text)
	r.steps = r.steps[1:]
	switch step.Op {
	case guard.IsUser, guard.UserMatches:
		c.Who = dsl.User
	case guard.IsClient, guard.ClientMatches:
		c.Who = dsl.ClientID
	case guard.IsAttribute, guard.AttributeMatches, guard.Equals, guard.StartsWith:
		var who dsl.Part
		who, text = guard.CutPart(text)
		c.Who, c.Key = who.Who, who.Key
	case guard.LevelIs, guard.LevelInGroups, guard.WildcardAt:
		c.Level = int32(step.Level) + 1
	case guard.InNetwork: // The next step is for an unknown address.
		text, r.steps = guard.Prefix(text).String(), r.steps[1:]
	}
	if c.Op != dsl.OpPosition && c.Op != dsl.OpEquals && c.Op != dsl.OpStartsWith {
		c.Text = text
		return
	}
	for text != "" {
		var part dsl.Part
		part, text = guard.CutPart(text)
		c.Parts = append(c.Parts, part)
	}
	// A value has a part, and a lone string after IS would make another kind of test.
	for len(c.Parts) == 0 || c.Op == dsl.OpEquals && len(c.Parts) == 1 && c.Parts[0].Who == 0 {
		c.Parts = append(c.Parts, dsl.Part{})
	}
}
