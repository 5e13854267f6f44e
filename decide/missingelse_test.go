package decide_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/decide"
)

func TestMissingElseNames(t *testing.T) {
	for name, want := range map[string]decide.MissingElse{"abstain": decide.Abstain, "opposite": decide.Opposite} {
		got, err := decide.ParseMissingElse(name)
		assert.NoError(t, err)
		assert.Equal(t, want, got)
		assert.Equal(t, name, want.String())
	}
	for _, name := range []string{"", "Opposite", "deny"} {
		_, err := decide.ParseMissingElse(name)
		assert.Error(t, err, name)
	}
}
