package dsl_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
)

func readFile(tb testing.TB, path string) string {
	tb.Helper()
	data, err := os.ReadFile(path)
	require.NoError(tb, err)
	return string(data)
}

func format(t *testing.T, name, text string) string {
	t.Helper()
	once, err := dsl.Format(name, []byte(text))
	require.NoError(t, err)
	twice, err := dsl.Format(name, once)
	require.NoError(t, err)
	require.Equal(t, string(once), string(twice), "formatting again")
	return string(once)
}

func TestFormat(t *testing.T) {
	messy, tidy := readFile(t, "testdata/messy.lot"), readFile(t, "testdata/tidy.lot")
	for _, save := range []func(string) string{
		strings.Clone,
		strings.NewReplacer("\n", "\r").Replace,
		func(s string) string { return inUTF16("\ufeff"+strings.ReplaceAll(s, "\n", "\r\n"), false) },
	} {
		assert.Equal(t, save(tidy), format(t, "p.lot", save(messy)))
	}
	assert.Empty(t, format(t, "p.lot", " \n\n"))

	example := readFile(t, "../examples/policy.lot")
	assert.Equal(t, example, format(t, "p.lot", example))
}

func TestFormatTellsNamesFromKeywords(t *testing.T) {
	assert.Equal(t, `DEFINE RULE attribute WITH PRIORITY 1 FOR SubscribeFilter
    IF FILTER HAS WILDCARD AT POSITION 2 AND USER HAS wildcard THEN
        DENY
    ELSE IF ATTRIBUTE if STARTS WITH ATTRIBUTE attribute + ":" OR ADDRESS NOT IN "::1" THEN
        ALLOW
`, format(t, "p.lot", `define rule attribute with priority 1 for subscribefilter if filter has wildcard at position 02
		and user has wildcard then deny else if attribute if starts with attribute attribute+":" or address not in "::1" then allow`))
}

func TestFormatNotebook(t *testing.T) {
	others := []string{notebookCell(1, "markdown", "<A>"), `{"kind":2,"language":"lot","value":"# \u00e9" , "id":1}`}
	assert.Equal(t,
		notebook(append(others, notebookCell(2, "lot", "DEFINE RULE B WITH PRIORITY 0 FOR Publish\n    DENY // <&>"))...),
		format(t, "n.lotnb", notebook(append(others, notebookCell(2, "lot", "<B> // <&>\n"))...)))
}

// FuzzFormat checks that whatever parses can be formatted, stably and with no
// comment lost. The comments that it follows are numbered: "note1", "note2".
func FuzzFormat(f *testing.F) {
	f.Add(readFile(f, "testdata/messy.lot"))
	f.Add(expand("/*note1*/ /*note2*/ <A> /*note3*/ <B> #note4\n #note5\nDEFINE VISU V /*note6*/\n/*note7*/ <A>"))
	f.Add(head + "/*note1*/\n/*note2*/ /*note3*/ IF (/*note4*/USER --\nHAS #note5\na/*note6\n*/) THEN\n/*note7*/ DENY")
	notes := regexp.MustCompile(`note[1-9]`)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := dsl.Parse("p.lot", []byte(text)); err == nil {
			assert.Equal(t, notes.FindAllString(text, -1), notes.FindAllString(format(t, "p.lot", text), -1))
		}
	})
}

func TestFormatKeepsCommentsAnywhere(t *testing.T) {
	words := strings.Fields(expand(`<A> DEFINE RULE if WITH PRIORITY 1 FOR Publish TO TOPIC "a" IF NOT ( USER HAS else OR
		USER IS "b" ) THEN DENY ELSE IF TOPIC POSITION 1 IS "a" + USER THEN ALLOW ELSE DENY DEFINE MODEL M ADD x <B>`))
	gaps := []string{" ", "\n", "\n\n  ", " // @\n", "\n  # @\n", " /*@*/ ", "/*@\n*/\n", "\n/*@*/", " --\n"}
	notes := regexp.MustCompile(`note\d+`)
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		var text string
		for _, word := range words {
			for range 1 + random.IntN(3) {
				text += strings.ReplaceAll(gaps[random.IntN(len(gaps))], "@", fmt.Sprint("note", len(text)))
			}
			if word == "DEFINE" {
				word = "\n" + word
			}
			text += word
		}
		require.Equal(t, notes.FindAllString(text, -1), notes.FindAllString(format(t, "p.lot", text), -1))
	}
}
