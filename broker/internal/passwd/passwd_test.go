package passwd

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func set(t *testing.T, data, user, password string) string {
	t.Helper()
	out, err := Set("file", []byte(data), user, password, 2)
	require.NoError(t, err)
	return string(out)
}

func TestSetAndCheck(t *testing.T) {
	text := set(t, set(t, set(t, "# staff", "ana", "old"), "bob", "his"), "ana", "new")
	assert.True(t, strings.HasPrefix(text, "# staff\nbob:$7$2$"), text)
	f, err := Parse("file", []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")))
	require.NoError(t, err)
	assert.True(t, f.Check("ana", []byte("new")))
	assert.True(t, f.Check("bob", []byte("his")))
	assert.False(t, f.Check("ana", []byte("old")))
	assert.False(t, f.Check("ana", nil))
	assert.False(t, f.Check("eve", []byte("his")), "the decoy's password opens nothing")
	assert.False(t, new(File).Check("", nil))
}

func TestParseErrors(t *testing.T) {
	good := set(t, "", "ana", "secret")
	for text, want := range map[string]string{
		"\nana:secret":                         "file:2: want user:",
		"ana":                                  "file:1: want user:",
		"ana:$7$1$c2FsdA==$":                   "file:1: want user:",
		good + good:                            `file:2: the user "ana" is listed twice`,
		good[len("ana"):]:                      "file:1: the user name is empty",
		strings.Replace(good, "$2$", "$0$", 1): "file:1: the iterations",
	} {
		_, err := Parse("file", []byte(text))
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "secret")
	}
}

func TestLineThatWouldLockItsUserOut(t *testing.T) {
	hash := strings.TrimPrefix(set(t, "", "ana", "secret"), "ana")
	for start, want := range map[string]string{
		"ana ":             "ends with a space",
		"ana\u3000":        "ends with a space",
		"ana\t":            "control character (U+0009)",
		"ana\u00a0":        "no-break space",
		"ana\u00a0m":       "no-break space",
		"ana\u2009m":       "a space (U+2009)",
		"\ufeffana":        "byte-order mark",
		"a\u200bna":        "invisible character (U+200B)",
		"ana\u200d":        "invisible character (U+200D)",
		"ana\ufe0f":        "invisible character (U+FE0F)",
		"\u3164ana":        "invisible character (U+3164)",
		"\u200eana":        "text-direction control",
		"jos\xe9":          "not UTF-8",
		"ana\x00":          "NUL byte",
		"# staff\rana":     "end each line with LF or CRLF",
		"# staff\u2028ana": "line separator",
	} {
		_, err := Parse("file", []byte("# users\n"+start+hash))
		assert.ErrorContains(t, err, "file:2: ", "%q", start)
		assert.ErrorContains(t, err, want, "%q", start)
	}
}

func TestNamesInAnyScript(t *testing.T) {
	for _, user := range []string{"josé m", "山田\u3000太郎", "علی\u200cرضا", "❤\ufe0f", "CN=a, O=b#1"} {
		f, err := Parse("file", []byte(set(t, "", user, "secret")))
		require.NoError(t, err)
		assert.True(t, f.Check(user, []byte("secret")), user)
	}
}

func TestSetRefusesNamesThatWouldNotReadBack(t *testing.T) {
	for _, user := range []string{"", "#ana", " ana", "a:b", "a\nb", "\xff", "ana ", "a\u200bb"} {
		_, err := Set("file", nil, user, "secret", 1)
		assert.ErrorContains(t, err, "cannot be a user name")
	}
}

func TestEveryRefusalCostsTheSame(t *testing.T) {
	data, err := Set("file", []byte(set(t, "", "cheap", "secret")), "costly", "secret", 50)
	require.NoError(t, err)
	f, err := Parse("file", data)
	require.NoError(t, err)
	cost := func(user, password string) (iterations int) {
		f.check(user, []byte(password), func(e entry, password []byte) bool {
			iterations += e.iterations
			return e.matches(password)
		})
		return iterations
	}
	for _, user := range []string{"cheap", "costly", "unknown"} {
		assert.Equal(t, 51, cost(user, "wrong"), user)
	}
	assert.Equal(t, 51, cost("unknown", "secret"))
	assert.Equal(t, 2, cost("cheap", "secret"))
}
