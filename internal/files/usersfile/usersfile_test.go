package usersfile_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/usersfile"
)

func TestParse(t *testing.T) {
	const clean = "{\"users\": {\n\"ana\": {\"tags\": [\"A\", \"\\u00e9\"], \"groups\": [\"g\"]},\n\"Ana\": {\"tags\": [], \"attributes\": {\"site\": \"n\", \"a\": \"\"}}}}\n"
	for _, text := range []string{
		clean,
		"\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
	} {
		data := []byte(text)
		users, err := usersfile.Parse("u.json", data)
		require.NoError(t, err)
		clear(data)
		assert.Equal(t, map[string]usersfile.User{
			"ana": {Tags: []string{"A", "é"}, Groups: []string{"g"}},
			"Ana": {Attributes: map[string]string{"site": "n", "a": ""}},
		}, users)
	}
}

func TestRead(t *testing.T) {
	users, err := usersfile.Read("../../../examples/users.json")
	require.NoError(t, err)
	assert.Equal(t, []string{"Operator"}, users["ana"].Tags)
}

// Each error is at the "‸".
func TestErrors(t *testing.T) {
	const ana = `{"users": {"ana": `
	for _, c := range [][2]string{
		{"‸ \n", "the file is empty"},
		{`‸{}`, `the key "users" is missing`},
		{`‸null`, "expected an object, found null"},
		{`{‸"Users": {}}`, "did you mean users?"},
		{`{"users": {}, ‸"users": {}}`, "repeated"},
		{`{"users": ‸[]}`, "expected an object, found a list"},
		{`{"users": {}} ‸{}`, "expected nothing after"},
		{`{"users": {}‸`, "the end of the text"},
		{`{"users": {}‸,}`, "no comma before"},
		{`{‸“users”: {}}`, "curly quote"},
		{"{\"users\":‸\u00a0{}}", "no-break space"},
		{`{‸// note`, "a comment"},
		{ana + `{}, ‸"\u0061na": {}}}`, `the key "ana" is repeated`},
		{ana + `‸null}}`, "found null"},
		{ana + `{‸"roles": []}}}`, "the keys here are tags, groups"},
		{ana + `{"tags": [], ‸"tags": []}}}`, "repeated"},
		{ana + `{‸"attribute": {}}}}`, "did you mean attributes?"},
		{ana + `{"attributes": ‸["a"]}}}`, "expected an object, found a list"},
		{ana + `{"attributes": {"a": ‸7}}}}`, "expected a string, found 7"},
		{ana + `{"attributes": {"a": ‸null}}}}`, "expected a string, found null"},
		{ana + `{"attributes": {"a": "", ‸"a": "x"}}}}`, `the key "a" is repeated`},
		{ana + `{"attributes": {‸"": "x"}}}}`, "key is empty"},
		{ana + `{"attributes": {‸" a": "x"}}}}`, "ends with a space"},
		{ana + `{"attributes": {"a": ‸"x "}}}}`, "ends with a space"},
		{ana + `{"tags": ‸null}}}`, "expected a list, found null"},
		{ana + `{"tags": ‸"A"}}}`, "expected a list, found a string"},
		{ana + `{"groups": [‸7]}}}`, "expected a string, found 7"},
		{ana + `{"tags": ["A‸\q"]}}}`, "invalid escape"},
		{ana + `{"tags": ["A‸\udc00"]}}}`, "half of a surrogate pair"},
		{ana + "{\"tags\": [\"caf‸\xe9\"]}}}", "save the file as UTF-8"},
		{ana + "{\"tags\": [‸\"A\u200b\"]}}}", "invisible character"},
		{ana + `{"tags": [‸"A "]}}}`, "ends with a space"},
		{ana + `{"tags": [‸"A”, “B"]}}}`, "quotes are mixed"},
		{ana + `{"tags": [‸"` + strings.Repeat("a", 65536) + `"]}}}`, "longer than the limit"},
	} {
		before, after, _ := strings.Cut(c[0], "‸")
		users, err := usersfile.Parse("u.json", []byte(before+after))
		var fault *dsl.Error
		require.ErrorAs(t, err, &fault, c[1])
		assert.Nil(t, users)
		assert.Equal(t, dsl.Position{File: "u.json", Line: 1, Column: len([]rune(before)) + 1}, fault.Position, c[1])
		assert.Contains(t, fault.Msg, c[1])
	}
}
