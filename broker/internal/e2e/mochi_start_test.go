//go:build unix

package e2e

import (
	"slices"
	"testing"
)

func TestACLBrokerDoesNotStartWithADenialThatHasNoSource(t *testing.T) {
	b := newBroker(t, false, true)
	b.options = slices.Delete(b.options, 1, 2) // the users file
	b.refusesToStart("Admission")
}
