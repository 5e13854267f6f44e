package dsl_test

import (
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
)

func ruleNames(f *dsl.File) (names string) {
	for _, r := range f.Rules {
		names += r.Name
	}
	return names
}

func inUTF16(s string, bigEndian bool) string {
	var b []byte
	for _, u := range utf16.Encode([]rune(s)) {
		if bigEndian {
			u = u<<8 | u>>8
		}
		b = append(b, byte(u), byte(u>>8))
	}
	return string(b)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "-- note\nDEFINE ACTION X\n DO \"a\" // note\nDEFINE RULE É WITH PRIORITY 1 FOR Publish TO TOPIC \"𝄞/#\" # note\n" +
		" IF USER IS \"ana\" /* note */ THEN DENY\n"
	want := printed(parse(t, "p.lot", clean))
	require.Len(t, want, 1)
	for name, save := range map[string]func(string) string{
		"BOM":               func(s string) string { return "\ufeff" + s },
		"joined with a BOM": strings.NewReplacer("\nDEFINE", "\n\ufeffDEFINE").Replace,
		"UTF-16LE":          func(s string) string { return inUTF16("\ufeff"+s, false) },
		"UTF-16BE":          func(s string) string { return inUTF16("\ufeff"+s, true) },
		"U+FFFD":            strings.NewReplacer("note", "caf\ufffd").Replace,
		"U+FFFD in UTF-16":  func(s string) string { return inUTF16("\ufeff"+strings.ReplaceAll(s, "note", "caf\ufffd"), false) },
		"CRLF":              strings.NewReplacer("\n", "\r\n").Replace,
		"CR":                strings.NewReplacer("\n", "\r").Replace,
		"tabs":              strings.NewReplacer(" ", "\t").Replace,
		"no-break spaces":   strings.NewReplacer(" ", "\u00a0").Replace,
		"curly quotes":      strings.NewReplacer(` "`, " “", `" `, "” ").Replace,
		"no final newline":  strings.TrimSpace,
		"code page":         strings.NewReplacer("note", "caf\xe9\x85 \xa0x").Replace,
	} {
		assert.Equal(t, want, printed(parse(t, "p.lot", save(clean))), name)
		assert.Equal(t, 6, faults(t, "p.lot", save(clean+"oops\n"))[0].Line, name)
	}
}

func TestFilesThatCannotBeRead(t *testing.T) {
	const notText = "is not plain text: it has a NUL byte, broken UTF-16, or UTF-16 without a byte-order mark; save all of it as UTF-8"
	for _, c := range [][2]string{
		{"\xff\xfe\x00\x00D\x00\x00\x00", notText},
		{`{\rtf1 DEFINE`, `"{"`},
		{"PK\x03\x04\x14\x00", notText},
		{inUTF16(expand("<B>"), false), notText},
		{inUTF16(expand("<B>"), true), notText},
		{"[]", "must end in .lotnb"},
		{inUTF16("\ufeff# x", false) + "\x00\xd8", notText},
		{inUTF16("\ufeff# x", false) + "y", notText},
		{"# x" + inUTF16(expand("<B>"), false), notText},
		{inUTF16("\ufeff# x", false) + expand("<B>"), "UTF-8 text added"},
	} {
		assert.ErrorContains(t, faults(t, "p.lot", c[0]), c[1])
	}
}

func TestWhatIsSkipped(t *testing.T) {
	for _, c := range [][2]string{
		{"", ""},
		{"<A> <B>", "AB"},
		{"/* <A>\n<A> */ <B> // <A>\n--\n#<A>", "B"},
		{"/* a/*b */ <B>", "B"},
		{"DEFINE MODEL M\n<A>\ndefine theme_variant\n\t define rule B with priority 0 for publish deny", "AB"},
		{"DEFINE ACTION X ON TOPIC \"a/*\" DO it's 5\"\n<B> /**/", "B"},
		{"DEFINE ACTION X\n glob('logs/*')\n<A>\n/* note */\n<B>", "AB"},
		{"DEFINE ACTION X\n define = 1\n define(2)\n defined\n x = '''a\n\"\"\" b'''\n<B>", "B"},
		{"DEFINE ACTION X\n PUBLISH \"-addRule <A> \\\" <A>\" // <A>\n<B>", "B"},
		{"DEFINE ACTION X\n /*\n<A>\nDEFINE ACTION Y\n*/ <B>", "B"},
		{"DEFINE CONNECTOR Out WITH TYPE MQTT_BRIDGE\n    ADD MAPPING M\n<B>\ndefine connector In", "B"},
		{"DEFINE ROUTE X /* caf\xe9 http://a */\n<B>\nDEFINE VISU V a*/b", "B"},
		{"DEFINE AGENT X WITH RULE y", ""},
	} {
		assert.Equal(t, c[1], ruleNames(parse(t, "p.lot", expand(c[0]))), "%q", c[0])
	}
}

func TestNoRuleIsLostOrConjured(t *testing.T) {
	const action = "DEFINE ACTION X DO\n"
	for _, c := range [][2]string{
		{"<A>\n‸/* note\n<B>", "not closed"},
		{"‸/* note\n<B>\n/* note */\n<A>", "runs over a rule"},
		{"‸/* note\n<B>\n/*/ <A>", "runs over a rule"},
		{"<A>\n‸*/", "closes no comment"},
		{"/* ‸\u202e */ <A>", "text-direction control"},
		{"// note‸\u2028<B>", "unusual line separator"},
		{"# note‸\f<B>", "unusual line separator"},
		{"// end of one file‸\ufeff<B>", "byte-order mark"},
		{"‸\u200b<B>", "invisible character"},
		{action + "x ‸<B>", "would be skipped"},
		{action + "x \"unclosed ‸<B>", "would be skipped"},
		{action + `5" DEFINE RULE B WITH PRIORITY 0 FOR Publish TO TOPIC "a‸" DENY`, "do not pair up"},
		{action + "x\u2028‸<B>", "would be skipped"},
		{action + "\u200b‸<B>", "would be skipped"},
		{action + "DEF\u00adINE RULE B WITH PRIORITY 0 ‸FOR Publish DENY", "looks like a rule"},
		{action + "DEFNE RULE B WITH\nPRIORITY /**/ 0 ‸FOR Publish DENY", "looks like a rule"},
		{"DEFINE ROUTE B WITH PRIORITY 0 ‸FOR Publish DENY", "looks like a rule"},
		{action + "define ‸rules B", "did you mean RULE?"},
		{action + "‸/* note\n<B>", "not closed"},
		{action + "x ‸/* off:\n<A>\n" + action + "*/", "put it on a line of its own"},
		{action + "x = ‸\"\"\"\n<A>\n" + action + "\"\"\"", "inside this string"},
		{action + "x ‸\"caf\xe9\"", "save the file as UTF-8"},
		{"DEFINE THING T\n ‸with rule R", "WITH RULE inside a THING"},
	} {
		assertFault(t, c[0], c[1])
	}
}

func notebookCell(kind int, language, value string) string {
	return `{"kind": ` + strconv.Itoa(kind) + `, "language": "` + language + `", "value": ` + strconv.Quote(expand(value)) + `}`
}

func notebook(cells ...string) string { return "[\n" + strings.Join(cells, ",\n") + "\n]" }

func TestNotebook(t *testing.T) {
	f := parse(t, "n.LotNB", "\ufeff"+notebook(
		notebookCell(1, "markdown", "<A>"),
		notebookCell(2, "lot", "DEFINE ACTION X\r"),
		notebookCell(2, "python", "<A>"),
		`{"outputs": [{"a": [1.5e3, null, true]}], "kind": 2, "language": "lot", "value": ""}`,
		notebookCell(2, "lot", "// é\n  <B>"),
	))
	require.Equal(t, "B", ruleNames(f))
	assert.Equal(t, "n.LotNB:cell 5:2:3", f.Source.Position(f.Rules[0].Pos).String())
	require.Len(t, f.Warnings, 1)
	assert.ErrorContains(t, f.Warnings[0], "the rule in cell 3 has no effect")

	errs := faults(t, "n.lotnb", notebook(notebookCell(2, "lot", "\n"+head), notebookCell(2, "lot", "ALLOW")))
	require.Len(t, errs, 2, "a rule does not run on into the next cell")
	assert.Equal(t, "n.lotnb:cell 1:2:42", errs[0].String())
	assert.Equal(t, "n.lotnb:cell 2:1:1", errs[1].String())
}

func TestNotebookErrors(t *testing.T) {
	const start = `[{"kind": 2, "language": "lot", `
	for _, c := range [][2]string{
		{"", "expected a list, found the end"},
		{`{"cells": {}}`, "expected a list, found an object"},
		{`{"cells": [], "Cells": []}`, `write the key "Cells" in lower case`},
		{"[] []", "expected nothing after"},
		{"[null]", "cell 1: expected an object, found null"},
		{start + `"value": "", "value": ""}]`, `n.lotnb:1:46: cell 1: the key "value" is repeated`},
		{start + `"value": "", "Value": ""}]`, "in lower case"},
		{start + `"source": ""}]`, "a cell needs the keys"},
		{start + `"value": ["a"]}]`, "expected a string"},
		{start + `"value": "\ud800"}]`, "half of a surrogate pair"},
		{start + "\"value\": \"\xe9\"}]", "save the file as UTF-8"},
		{start + `"value": "# \u0000"}]`, "n.lotnb:cell 1:1:3: NUL"},
		{start + `"x": ` + strings.Repeat("[", 1<<20), "nested more than"},
		{`[{"kind": "2"}]`, "expected a whole number"},
		{notebook(notebookCell(3, "lot", "<B>")), "not 3"},
		{notebook(notebookCell(2, "LoT", "<B>")), `as "lot"`},
	} {
		assert.ErrorContains(t, faults(t, "n.lotnb", c[0]), c[1])
	}
}
