package missingelse_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/missingelse"
)

func TestNames(t *testing.T) {
	for name, want := range map[string]decide.MissingElse{"abstain": decide.Abstain, "opposite": decide.Opposite} {
		got, err := missingelse.Parse(name)
		assert.NoError(t, err)
		assert.Equal(t, want, got)
		assert.Equal(t, name, missingelse.Name(want))
	}
	for _, name := range []string{"", "Opposite", "deny"} {
		_, err := missingelse.Parse(name)
		assert.Error(t, err, name)
	}
}
