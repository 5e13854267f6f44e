package vernemq

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/files/strictjson"
)

func shrink(t *testing.T, text string) string {
	t.Helper()
	kept, err := io.ReadAll(dropLongStrings(iotest.HalfReader(strings.NewReader(text))))
	require.NoError(t, err)
	return string(kept)
}

func TestLongestTopicIsKept(t *testing.T) {
	text := `["` + strings.Repeat(`\u0061`, 65535) + `","a\\","\""]`
	assert.Equal(t, text, shrink(t, text))
}

// A payload that is not in base64 is the client's own text, and must never be read as members.
func TestCutAtEachPlaceInAnEscape(t *testing.T) {
	const unit = `\\\",\u0022topic\":`
	for shift := range len(unit) {
		payload := strings.Repeat("x", longestText-shift) + strings.Repeat(unit, 100)
		kept := shrink(t, `{"payload":"`+payload+`","topic":"t"}`)
		require.Less(t, len(kept), longestText+50)
		r, members := strictjson.NewReader(kept), map[string]string{}
		r.Object(func(key string, _ int) { members[key] = r.RawText() })
		require.Nil(t, r.Close())
		assert.Len(t, members, 2)
		assert.Equal(t, "t", members["topic"])
		assert.True(t, strings.HasSuffix(members["payload"], "\xff"))
	}
}
