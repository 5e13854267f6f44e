package topic

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/limit"
)

func TestClassDoesNotDependOnWhereALevelIs(t *testing.T) {
	const letters = "abcdefghijklmnopqrs"
	texts := []string{strings.Repeat("a/", 70), strings.Repeat("/", limit.TopicBytes), "a/" + strings.Repeat("b", limit.TopicBytes-2)}
	for before := range 10 {
		for size := range len(letters) {
			texts = append(texts, strings.Repeat("x", before)+"/"+letters[:size], letters[:size]+"/"+strings.Repeat("x", before))
		}
	}
	for _, text := range texts {
		var want, got Classes
		for i, level := range strings.Split(text, "/") {
			if i < len(want) {
				want[i] = ClassOf(level)
				require.True(t, FirstText <= want[i] && want[i] < NumClasses, "%.20q has class %d", level, want[i])
			}
		}
		l := Levels{Text: text}
		require.True(t, l.SplitName())
		l.Classify(&got)
		require.Equal(t, want, got, "%.40q", text)
	}
}

func TestClassesTellCountedNamesApart(t *testing.T) {
	for _, format := range []string{"%d", "line-%d", "dev-%07d", "pump%d.rpm", "%x"} {
		seen := map[Class]bool{}
		for i := range 100 {
			seen[ClassOf(fmt.Sprintf(format, i))] = true
		}
		assert.GreaterOrEqual(t, len(seen), 20, format)
	}
}
