package lotedit_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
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

func put(name string, file []byte, text string) ([]byte, error) {
	change, err := lotedit.Put(text)
	if err != nil {
		return nil, err
	}
	file, _, err = change.Apply(name, file, nil)
	return file, err
}

func remove(file []byte, rule string) ([]byte, error) {
	file, _, err := lotedit.Change{Name: rule}.Apply("p.lot", file, nil)
	return file, err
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
			got, err := put("p.lot", save(expand(c.file)), expand(c.text))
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
			got, err := remove(save(expand(c.file)), "B")
			require.NoError(t, err, "%s, %s", c.name, form)
			assert.Equal(t, string(save(expand(c.want))), string(got), "%s, %s", c.name, form)
		}
	}
}

func TestChurnLeavesNoLitter(t *testing.T) {
	file, err := put("p.lot", nil, expand("<A>"))
	require.NoError(t, err)
	for range 3 {
		for _, step := range [][2]string{{"<B>", "A"}, {"<A>", "B"}} {
			file, err = put("p.lot", file, expand(step[0]))
			require.NoError(t, err)
			file, err = remove(file, step[1])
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
		got, err := put(c.name, []byte(expand(c.file)), expand(c.text))
		assert.ErrorContains(t, err, c.want)
		assert.Nil(t, got)
	}
	_, err := remove([]byte(expand("<A>")), "a")
	assert.ErrorIs(t, err, lotedit.ErrNoRule)
}

// The files are full of what makes one rule's text matter far away.
func TestKeptIndexAgreesWithAParse(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[r.IntN(len(from))] }
	rule := func(n int) string {
		return fmt.Sprintf("DEFINE RULE R%d WITH PRIORITY %d FOR Publish%s DENY", n, r.IntN(200),
			pick("", "", "", "", "\n", " // é\n", ` TO TOPIC "a/*"`, ` TO TOPIC "*/a"`, " /* c */"))
	}
	saved, broken := 0, 0
	for range 1500 {
		text := ""
		for _, n := range r.Perm(8)[:r.IntN(8)] {
			text += rule(n) + pick("\n", "\n", "\n\n", "\n\n", " ", " // x\n", "\n/* x */\n", "\nDEFINE MODEL M\n", "\nDEFINE ACTION A x /* y\n")
		}
		file, index := savedAs[pick("LF", "CR", "CRLF", "UTF-16")](text), lotedit.Index(nil)
		parsed, err := dsl.Parse("p.lot", file)
		if err != nil {
			continue
		}
		want := map[string]int32{}
		for _, r := range parsed.Rules {
			want[r.Name] = r.Priority
		}
		for range 8 {
			n := r.IntN(8)
			change := lotedit.Change{Name: fmt.Sprint("R", n)}
			if r.IntN(3) > 0 {
				change, err = lotedit.Put(rule(n))
				require.NoError(t, err)
			}
			edited, next, err := change.Apply("p.lot", file, index)
			afresh, _, errAfresh := change.Apply("p.lot", file, nil)
			require.Equal(t, errAfresh, err)
			require.Equal(t, afresh, edited)
			if err != nil {
				broken += strings.Count(err.Error(), "would break")
				continue
			}
			if delete(want, change.Name); change.Text != "" {
				added, err := dsl.Parse("", []byte(change.Text))
				require.NoError(t, err)
				want[change.Name] = added.Rules[0].Priority
			}
			parsed, err := dsl.Parse("p.lot", edited)
			require.NoError(t, err, "%q", edited)
			require.Len(t, parsed.Rules, len(want))
			for _, r := range parsed.Rules {
				require.Equal(t, want[r.Name], r.Priority)
			}
			file, index, saved = edited, next, saved+1
		}
	}
	assert.Greater(t, saved, 3000)
	assert.Greater(t, broken, 50)
}

// A fault far from the change shows what is parsed.
func TestIndexSparesTheParseUnlessTheChangeReachesFar(t *testing.T) {
	apply := func(file []byte, index lotedit.Index, rule string) ([]byte, lotedit.Index, error) {
		change, err := lotedit.Put("DEFINE RULE " + rule)
		require.NoError(t, err)
		return change.Apply("p.lot", file, index)
	}
	file, index, err := apply([]byte(expand("<A>\n<B>\n")), nil, "C WITH PRIORITY 1 FOR Connect DENY")
	require.NoError(t, err)
	copy(file, "DEFACE")
	_, _, err = apply(file, index, "C WITH PRIORITY 22 FOR Connect DENY")
	require.NoError(t, err)
	for _, far := range []string{`/**/ DENY`, `IF USER MATCHES regex "a" THEN DENY`} {
		_, _, err = apply(file, index, "C WITH PRIORITY 1 FOR Connect "+far)
		assert.ErrorContains(t, err, "DEFACE", far)
	}
}
