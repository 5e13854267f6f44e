// Package program holds what the project's programs share, so that they spell it alike.
package program

import (
	"errors"
	"slices"

	"github.com/topicacl/topicacl/decide"
)

// missingElseNames are the readings of an IF without an ELSE, as flags, options and
// stored revisions give them.
var missingElseNames = []string{decide.Abstain: "abstain", decide.Opposite: "opposite"}

// MissingElseName returns "abstain" or "opposite".
func MissingElseName(reading decide.MissingElse) string { return missingElseNames[reading] }

// ParseMissingElse returns the reading of that name.
func ParseMissingElse(name string) (decide.MissingElse, error) {
	i := slices.Index(missingElseNames, name)
	if i < 0 {
		return 0, errors.New("want abstain or opposite")
	}
	return decide.MissingElse(i), nil
}
