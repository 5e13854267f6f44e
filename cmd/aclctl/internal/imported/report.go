// Package imported holds what the importers of other brokers' files share: their report, and
// the means to write a policy.
package imported

import (
	"slices"

	"github.com/topicacl/topicacl/dsl"
)

// A Kind says how a warning bears on clients with ordinary names.
type Kind string

// The kinds. Users' scripts hold these names.
const (
	Wider    Kind = "wider"    // they may get what the other broker denied them
	Narrower Kind = "narrower" // they may be denied what it granted
	Note     Kind = "note"     // neither
)

// A Warning is something that an import has to say about a place in its files.
type Warning struct {
	Kind Kind
	At   *dsl.Error
}

// Comment returns w as a line of the policy, where it will be found when the terminal has
// been closed.
func (w Warning) Comment() string { return Comment("Warning: " + w.At.Msg) }

// A Report is an imported policy and its warnings. The zero value is empty.
type Report struct {
	Policy   []byte
	Warnings []Warning

	said map[string]bool
}

// Warn adds a warning, and returns its [Warning.Comment].
func (r *Report) Warn(w Warning) string {
	r.Warnings = append(r.Warnings, w)
	return w.Comment()
}

// First reports whether this is the first call with a key, for what is to be said once.
func (r *Report) First(key string) bool {
	if r.said == nil {
		r.said = map[string]bool{}
	}
	said := r.said[key]
	r.said[key] = true
	return !said
}

// Differs reports whether ordinary clients may get other answers than the other broker gave.
func (r *Report) Differs() bool {
	return slices.ContainsFunc(r.Warnings, func(w Warning) bool { return w.Kind != Note })
}
