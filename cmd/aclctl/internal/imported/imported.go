// Package imported holds what the importers of other brokers' files have in common.
package imported

import (
	"errors"

	"github.com/topicacl/topicacl/dsl"
)

// A Result is an imported policy.
type Result struct {
	Policy   []byte
	Warnings []*dsl.Error
	// Lossy reports that clients with ordinary names, too, may be denied what the
	// other broker grants them.
	Lossy bool
}

// Check returns what keeps LoT from expressing r.
func Check(r *dsl.Rule) error {
	_, err := dsl.Parse("", []byte(r.String()))
	if fault := (*dsl.Error)(nil); errors.As(err, &fault) {
		return errors.New(fault.Msg)
	}
	return err
}
