package fuzz

import (
	"cmp"
	"encoding/binary"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
)

const cleanPolicy = `// Who may read what
DEFINE RULE Secrets WITH PRIORITY 1 FOR Subscribe TO TOPIC "café/secret/#"
    IF USER HAS Invité OR USER IN GROUP "temps" THEN
        DENY

DEFINE RULE Open WITH PRIORITY 2 FOR Subscribe TO TOPIC "café/#"
    ALLOW
`

const cleanUsers = `{
    "users": {
        "zoé": {"tags": ["Invité"]},
        "bo": {"groups": ["temps"]}
    }
}
`

func utf16In(order binary.AppendByteOrder, s string) []byte {
	var data []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func utf16LE(s string) []byte { return utf16In(binary.LittleEndian, s) }

func replacing(oldnew ...string) func(string) []byte {
	return func(s string) []byte { return []byte(strings.NewReplacer(oldnew...).Replace(s)) }
}

var quotedText = regexp.MustCompile(`"([^"]*)"`)

// savedForms are what editors, word processors and pasting make of a file.
var savedForms = map[string]func(string) []byte{
	"clean":            replacing(),
	"BOM":              func(s string) []byte { return []byte("\uFEFF" + s) },
	"UTF-16LE":         func(s string) []byte { return utf16LE("\uFEFF" + strings.ReplaceAll(s, "\n", "\r\n")) },
	"UTF-16BE":         func(s string) []byte { return utf16In(binary.BigEndian, "\uFEFF"+s) },
	"UTF-16, no BOM":   utf16LE,
	"CRLF":             replacing("\n", "\r\n"),
	"CR":               replacing("\n", "\r"),
	"tabs":             replacing("    ", "\t"),
	"no-break spaces":  replacing(" ", "\u00a0"),
	"curly quotes":     func(s string) []byte { return []byte(quotedText.ReplaceAllString(s, "“$1”")) },
	"no final newline": func(s string) []byte { return []byte(strings.TrimSpace(s)) },
	"Windows-1252":     replacing("é", "\xe9"),
	"zero-width space": replacing("temps", "tem\u200bps"),
	"soft hyphen":      replacing("temps", "tem\u00adps"),
	"cut UTF-16":       func(s string) []byte { return utf16LE("\uFEFF" + s)[:len(s)|1] },
}

// The deny rests on a pattern and a tag that are not ASCII, so a file that was
// misread would let its users in.
func TestSavedFilesGiveTheCleanResultOrNameTheCause(t *testing.T) {
	causes := map[string]string{
		"Windows-1252":     "UTF-8",
		"zero-width space": "U+200B",
		"soft hyphen":      "U+00AD",
		"cut UTF-16":       "UTF-16",
		"UTF-16, no BOM":   "byte-order mark",

		"users/curly quotes":    "curly quote",
		"users/no-break spaces": "no-break space",
	}
	for form, save := range savedForms {
		for file, load := range map[string]func(*decide.Engine) error{
			"policy":   func(e *decide.Engine) error { return e.Load("policy.lot", save(cleanPolicy)) },
			"users":    func(e *decide.Engine) error { return e.LoadUsers("users.json", save(cleanUsers)) },
			"notebook": func(e *decide.Engine) error { return e.Load("policy.lotnb", savedNotebook(t, form)) },
		} {
			t.Run(file+"/"+form, func(t *testing.T) {
				eng := loadEngine(t, []byte(cleanPolicy))
				require.NoError(t, eng.LoadUsers("users.json", []byte(cleanUsers)))
				if cause := cmp.Or(causes[form], causes[file+"/"+form]); cause != "" {
					assert.ErrorContains(t, load(eng), cause)
				} else {
					assert.NoError(t, load(eng))
				}
				for user, want := range map[string]Answer{"zoé": deniedBy("Secrets"), "bo": deniedBy("Secrets"), "ana": allowedBy("Open")} {
					assert.Equal(t, want, answerOf(eng.Client(decide.Identity{User: user}).Receive("café/secret")), user)
				}
			})
		}
	}
}

// savedNotebook returns the clean policy as a notebook in the given form. Text is
// pasted into a cell; an encoding applies to the file.
func savedNotebook(t *testing.T, form string) []byte {
	t.Helper()
	save := savedForms[form]
	if form == "curly quotes" || form == "no-break spaces" || form == "tabs" {
		return notebook(t, notebookCell{2, "lot", string(save(cleanPolicy))})
	}
	return save(string(notebook(t, notebookCell{2, "lot", cleanPolicy})))
}

func TestUsersFileCannotLoseATag(t *testing.T) {
	for text, key := range map[string]string{
		`{"users": {"ana": {"tag": ["Banned"]}}}`:                  `"tag"`,
		`{"users": {"ana": {"Tags": ["Banned"]}}}`:                 `"Tags"`,
		`{"users": {"ana": {"tags": ["Banned"], "tags": []}}}`:     `"tags"`,
		`{"users": {"ana": {"tags": ["Banned"]}, "\u0061na": {}}}`: `"ana"`,
		`{"users": {"ana": {"tags": ["Banned"]}}, "users": {}}`:    `"users"`,
		`{"user": {"ana": {"tags": ["Banned"]}}}`:                  `"user"`,
	} {
		assert.ErrorContains(t, decide.New().LoadUsers("users.json", []byte(text)), key, text)
	}
}
