package suggest_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/internal/files/suggest"
)

func TestHint(t *testing.T) {
	for _, typo := range []string{"deny", "DNEY", "DEN", "DENNY", "DANY"} {
		assert.Equal(t, "; did you mean DENY?", suggest.Hint(typo, "ALLOW", "DENY", "THEN"), typo)
	}
	assert.Empty(t, suggest.Hint("REFUSE", "ALLOW", "DENY"))
	assert.Empty(t, suggest.Hint("a"))
}
