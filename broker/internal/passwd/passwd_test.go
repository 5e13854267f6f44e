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

func TestSetRefusesNamesThatWouldNotReadBack(t *testing.T) {
	for _, user := range []string{"", "#ana", " ana", "a:b", "a\nb", "\xff"} {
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
