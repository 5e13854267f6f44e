package lotedit_test

import (
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/files/lotedit"
)

// expand spells out the rules <A>, <B> and <b>, the last of which replaces <B>.
var expand = strings.NewReplacer(
	"<A>", "DEFINE RULE A WITH PRIORITY 1 FOR Connect\n\tALLOW",
	"<B>", "define rule B with priority 2 for Publish // ü\n  deny",
	"<b>", "DEFINE RULE B WITH PRIORITY 3 FOR Publish /* 𝄞 */\nALLOW",
).Replace

var savedAs = map[string]func(string) []byte{
	"LF":   func(s string) []byte { return []byte(s) },
	"CR":   func(s string) []byte { return []byte(strings.ReplaceAll("//\n"+s, "\n", "\r")) },
	"CRLF": func(s string) []byte { return []byte(strings.ReplaceAll("\ufeff//\n"+s, "\n", "\r\n")) },
	"UTF-16": func(s string) (b []byte) {
		for _, u := range utf16.Encode([]rune("\ufeff" + s)) {
			b = append(b, byte(u), byte(u>>8))
		}
		return b
	},
	"code page": func(s string) []byte { return []byte("// caf\xe9\n" + s) },
}

func TestPut(t *testing.T) {
	for _, c := range []struct{ name, file, text, want string }{
		{"replace", "# x\n  <B> // y\n<A>", "<b>", "# x\n  <b> // y\n<A>"},
		{"replace in mid-line", "<B> <A>", "// before\n<b> // after", "<b> <A>"},
		{"append", "<A>\n", "<b>\n", "<A>\n\n<b>\n"},
		{"append after a blank line", "<A>\n\n", "\ufeff<b>", "<A>\n\n<b>\n"},
		{"append after a comment", "<A> // end", "<b>", "<A> // end\n\n<b>\n"},
		{"append after an entity", "DEFINE MODEL B\n ADD x", "<b>", "DEFINE MODEL B\n ADD x\n\n<b>\n"},
		{"a commented-out rule stays", "/*\n<B>\n*/\n", "<b>", "/*\n<B>\n*/\n\n<b>\n"},
	} {
		for form, save := range savedAs {
			got, err := lotedit.Put("p.lot", save(expand(c.file)), expand(c.text))
			require.NoError(t, err, "%s, %s", c.name, form)
			assert.Equal(t, string(save(expand(c.want))), string(got), "%s, %s", c.name, form)
		}
	}
}

func TestRemove(t *testing.T) {
	for _, c := range []struct{ name, file, want string }{
		{"last", "<A>\n\n<B>\n", "<A>\n"},
		{"no final newline", "<A>\n<B>", "<A>\n"},
		{"between blank lines", "# x\n\n  <B> \n\n<A>\n", "# x\n\n<A>\n"},
		{"comments stay", "# x\n<B> // y\n<A>", "# x\n // y\n<A>"},
		{"shared line", "<A> <B>\n", "<A> \n"},
		{"after an entity", "DEFINE MODEL M\n<B> <A>", "DEFINE MODEL M\n <A>"},
	} {
		for form, save := range savedAs {
			got, err := lotedit.Remove("p.lot", save(expand(c.file)), "B")
			require.NoError(t, err, "%s, %s", c.name, form)
			assert.Equal(t, string(save(expand(c.want))), string(got), "%s, %s", c.name, form)
		}
	}
}

func TestChurnLeavesNoLitter(t *testing.T) {
	file, err := lotedit.Put("p.lot", nil, expand("<A>"))
	require.NoError(t, err)
	for range 3 {
		for _, step := range [][2]string{{"<B>", "A"}, {"<A>", "B"}} {
			file, err = lotedit.Put("p.lot", file, expand(step[0]))
			require.NoError(t, err)
			file, err = lotedit.Remove("p.lot", file, step[1])
			require.NoError(t, err)
		}
	}
	assert.Equal(t, expand("<A>\n"), string(file))
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ name, file, text, want string }{
		{"p.LOTNB", "[]", "<b>", "a notebook cannot be edited"},
		{"p.lot", "<A>", "// nothing", "exactly one rule, not 0"},
		{"p.lot", "<A>", "<b> <A>", "exactly one rule, not 2"},
		{"p.lot", "<B> /**/ <A>", "<b> /*", "not closed"},
		{"p.lot", "<A>", "<b>\nDEFINE ACTION x", "not a rule"},
		{"p.lot", "<A>", "DEFINE ACTION x\n<b>", "not a rule"},
		{"p.lot", "<A>", "<b> // \xe9", "not UTF-8"},
		{"p.lot", "<B>\n<B>", "<b>", `two rules are named "B"`},
		{"p.lot", "<A> oops", "<b>", "p.lot:2:8"},
		{"p.lot", `DEFINE ACTION x """`, "<b>", "would break the file"},
	} {
		got, err := lotedit.Put(c.name, []byte(expand(c.file)), expand(c.text))
		assert.ErrorContains(t, err, c.want)
		assert.Nil(t, got)
	}
	_, err := lotedit.Remove("p.lot", []byte(expand("<A>")), "a")
	assert.ErrorIs(t, err, lotedit.ErrNoRule)
}
