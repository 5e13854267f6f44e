// Package missingelse names the readings of an IF without an ELSE, for flags, options
// and stored revisions.
package missingelse

import (
	"errors"
	"slices"

	"github.com/topicacl/topicacl/decide"
)

var names = []string{decide.Abstain: "abstain", decide.Opposite: "opposite"}

// Name returns "abstain" or "opposite".
func Name(reading decide.MissingElse) string { return names[reading] }

// Parse returns the reading of that name.
func Parse(name string) (decide.MissingElse, error) {
	i := slices.Index(names, name)
	if i < 0 {
		return 0, errors.New("want abstain or opposite")
	}
	return decide.MissingElse(i), nil
}
