package program_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/program"
)

func TestMissingElseNames(t *testing.T) {
	for name, want := range map[string]decide.MissingElse{"abstain": decide.Abstain, "opposite": decide.Opposite} {
		got, err := program.ParseMissingElse(name)
		assert.NoError(t, err)
		assert.Equal(t, want, got)
		assert.Equal(t, name, program.MissingElseName(want))
	}
	for _, name := range []string{"", "Opposite", "deny"} {
		_, err := program.ParseMissingElse(name)
		assert.Error(t, err, name)
	}
}
