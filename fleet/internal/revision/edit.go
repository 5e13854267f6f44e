package revision

import (
	"slices"

	"github.com/topicacl/topicacl/decide"
)

// A Kind is what an edit is about.
type Kind string

// The kinds.
const (
	User Kind = "user"
	Rule Kind = "rule"
)

// A Key names a user or a rule.
type Key struct {
	Kind Kind   `json:"kind"`
	Name string `json:"name"`
}

// An Edit sets or removes one user or rule.
type Edit struct {
	Key
	New    bool `json:"new,omitempty"` // there was none of that name before
	Remove bool `json:"remove,omitempty"`

	Text       string            `json:"text,omitempty"` // of a rule
	Tags       []string          `json:"tags,omitempty"`
	Groups     []string          `json:"groups,omitempty"`
	Attributes map[string]string `json:"attributes,omitempty"`
}

// Entry returns the user that e sets.
func (e Edit) Entry() decide.User {
	return decide.User{Tags: e.Tags, Groups: e.Groups, Attributes: e.Attributes}
}

// fleeting reports whether e stands for something that came and went.
func (e Edit) fleeting() bool { return e.New && e.Remove }

// Net returns one edit for each key, with the effect of all, in the order of their last edits.
func Net(edits []Edit) []Edit {
	var net []Edit
	at := make(map[Key]int, len(edits))
	for _, e := range slices.Backward(edits) {
		if i, ok := at[e.Key]; ok {
			net[i].New = e.New
		} else {
			at[e.Key], net = len(net), append(net, e)
		}
	}
	slices.Reverse(net)
	return net
}

// NetOf is [Net] for the edits of some steps.
func NetOf(steps []Step) []Edit {
	var edits []Edit
	for _, s := range steps {
		edits = append(edits, s.Edits...)
	}
	return Net(edits)
}

// Has reports whether any of the edits is of that kind.
func Has(edits []Edit, kind Kind) bool {
	return slices.ContainsFunc(edits, func(e Edit) bool { return e.Kind == kind })
}

// ChangedRules is the name by which errors call the rules that edits put.
const ChangedRules = "changed rules"

// NewBatch returns a batch that makes some [Net] edits.
func NewBatch(reading decide.MissingElse, edits []Edit) *decide.Batch {
	var b decide.Batch
	b.SetMissingElse(reading)
	var rules []byte
	for _, e := range edits {
		switch {
		case e.fleeting():
		case e.Kind == User && e.Remove:
			b.RemoveUser(e.Name)
		case e.Kind == User:
			b.SetUser(e.Name, e.Entry())
		case e.Remove:
			b.Remove(e.Name)
		default:
			rules = append(append(rules, e.Text...), '\n')
		}
	}
	if rules != nil {
		b.Put(ChangedRules, rules)
	}
	return &b
}
