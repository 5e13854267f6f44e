package fuzz

import (
	"testing"

	"github.com/topicacl/topicacl/internal/gen"
)

// FuzzSites runs other trials on policies that have a grid, rules for every topic that need a
// name, more tags than a client remembers, and more rules on a topic than a match list holds.
func FuzzSites(f *testing.F) { trial(siteTrial).fuzz(f) }

func TestSitesAgreeWithReference(t *testing.T) {
	trial(siteTrial).seeded(t, 120, map[string]int{"allow": 15, "deny": 10, "default": 10})
}

func siteTrial(t *testing.T, g *gen.Gen, seen tally) {
	t.Helper()
	gen.Pick(g, decideTrial, deliveryTrial, changesTrial)(t, g.Sites(), seen)
}
