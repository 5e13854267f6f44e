package decide

import (
	"errors"
	"fmt"
	"slices"
)

// missingElseNames are the readings as flags, options and stored revisions give them.
var missingElseNames = []string{Abstain: "abstain", Opposite: "opposite"}

// String returns "abstain" or "opposite".
func (m MissingElse) String() string {
	if int(m) >= len(missingElseNames) {
		return fmt.Sprintf("MissingElse(%d)", uint8(m))
	}
	return missingElseNames[m]
}

// ParseMissingElse returns the reading of that name.
func ParseMissingElse(name string) (MissingElse, error) {
	i := slices.Index(missingElseNames, name)
	if i < 0 {
		return 0, errors.New("want abstain or opposite")
	}
	return MissingElse(i), nil
}
