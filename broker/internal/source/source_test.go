package source

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/fleet"
	"github.com/topicacl/topicacl/gate"
)

func TestOpenRefusesAMuddledSource(t *testing.T) {
	for want, config := range map[string]Config{
		"no policy":    {Options: gate.Options{Users: "users.json"}},
		"not both":     {Options: gate.Options{Users: "users.json"}, Fleet: &fleet.Config{}},
		"missing-else": {MissingElse: decide.Opposite, Fleet: &fleet.Config{}},
	} {
		_, err := Open(config)
		assert.ErrorContains(t, err, want)
	}
}
