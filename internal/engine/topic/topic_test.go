package topic

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/limit"
)

func TestValidity(t *testing.T) {
	longest := strings.Repeat("a", limit.TopicBytes)
	for _, tc := range []struct {
		texts        []string
		name, filter bool
	}{
		{[]string{"a", "/", "a//b/", " ", "$SYS", "größe/温度", longest}, true, true},
		{[]string{"#", "+", "/#", "+/#", "a/+/b", "+/+", "é/#", longest[2:] + "/#"}, false, true},
		{[]string{"", "a#", "#/a", "a/#/#", "a+", "+a/b", "++", "a/##", "a\x00", "\xff", "a/\xed\xa0\x80/#", longest + "a"}, false, false},
	} {
		for _, text := range tc.texts {
			assert.Equal(t, tc.name, (&Levels{Text: text}).SplitName(), "name %.20q", text)
			assert.Equal(t, tc.filter, (&Levels{Text: text}).SplitFilter(), "filter %.20q", text)
		}
	}
}

func TestSplitFilter(t *testing.T) {
	l := Levels{Text: "plant/+//temp/#"}
	require.True(t, l.SplitFilter())
	assert.Equal(t, uint8(4), l.Count)
	assert.True(t, l.Open)
	assert.Equal(t, ^uint64(0b1101), l.Free)
	assert.Equal(t, "plant", l.Span(0, 1))
	assert.Equal(t, "/temp", l.Span(2, 4))
}

func TestLongAndDeepTopics(t *testing.T) {
	long := Levels{Text: "a/" + strings.Repeat("b", limit.TopicBytes-2)}
	require.True(t, long.SplitName())
	assert.Equal(t, long.Text[2:], long.Span(1, 2))

	deep := Levels{Text: strings.Repeat("a/", limit.Levels-1) + "last/x/+/#"}
	require.True(t, deep.SplitFilter())
	assert.Equal(t, uint8(limit.Levels+1), deep.Count)
	assert.Equal(t, "last", deep.Span(limit.Levels-1, limit.Levels))
	assert.Equal(t, "x/+", deep.Tail())
}

func TestUnshare(t *testing.T) {
	for filter, want := range map[string]string{
		"a/#":                 "a/#",
		"$shared/g/a":         "$shared/g/a",
		"$share/g/a/#":        "a/#",
		"$share/g//":          "/",
		"$share":              "",
		"$share/g":            "",
		"$share/g/":           "",
		"$share//a":           "",
		"$share/+/a":          "",
		"$share/\xff/a":       "",
		"$share/g/$share/h/a": "",
	} {
		assert.Equal(t, want, Unshare(filter), filter)
	}
	assert.Empty(t, Unshare("$share/g/"+strings.Repeat("a", limit.TopicBytes-8)))
}
