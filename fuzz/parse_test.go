package fuzz

import (
	"bytes"
	"encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/gen"
	"github.com/topicacl/topicacl/internal/limit"
)

// plain returns a copy of rules without their positions, to compare as trees.
func plain(rules []*dsl.Rule) []dsl.Rule {
	var copies []dsl.Rule
	for _, r := range rules {
		c := dsl.Rule{Name: r.Name, Priority: r.Priority, Scope: r.Scope, Topic: r.Topic, Else: r.Else}
		for _, b := range r.Branches {
			c.Branches = append(c.Branches, dsl.Branch{If: plainCond(b.If), Then: b.Then})
		}
		copies = append(copies, c)
	}
	return copies
}

func plainCond(c *dsl.Cond) *dsl.Cond {
	p := &dsl.Cond{Op: c.Op, Level: c.Level, Text: c.Text, Key: c.Key, Parts: append([]dsl.Part(nil), c.Parts...)}
	if c.Op != dsl.OpHas && c.Op != dsl.OpInGroup && c.Op != dsl.OpInGroupAt {
		p.Who = c.Who
	}
	for _, arg := range c.Args {
		p.Args = append(p.Args, plainCond(arg))
	}
	return p
}

func requireRoundTrip(t *testing.T, rules []*dsl.Rule) {
	t.Helper()
	var text []byte
	for _, r := range rules {
		text = append(text, r.String()+"\n"...)
	}
	require.Equal(t, plain(rules), plain(parseRules(t, text)), "%s", text)
}

var lineBreak = regexp.MustCompile("\r\n|\r|\n")

// requireInRange checks that pos is a place that data could hold.
func requireInRange(t *testing.T, pos dsl.Position, data []byte) {
	t.Helper()
	require.Positive(t, pos.Line)
	require.Positive(t, pos.Column)
	if pos.Cell != 0 || !isUTF8(data) { // the text is not data, but it is no longer
		require.LessOrEqual(t, pos.Cell+pos.Line+pos.Column, len(data)+3)
		return
	}
	lines := lineBreak.Split(string(data), -1)
	require.LessOrEqual(t, pos.Line, len(lines))
	require.LessOrEqual(t, pos.Column, utf8.RuneCountInString(lines[pos.Line-1])+1)
}

// isUTF8 reports whether data can be taken for no other encoding.
func isUTF8(data []byte) bool { return utf8.Valid(data) && !bytes.Contains(data, []byte{0}) }

// requirePrintable checks that a message cannot drive the terminal that shows it.
func requirePrintable(t *testing.T, err error) {
	t.Helper()
	control := func(r rune) bool { return r != '\n' && unicode.IsControl(r) }
	require.True(t, utf8.ValidString(err.Error()) && !strings.ContainsFunc(err.Error(), control), "%q", err)
}

// parseAnything parses data and checks all that must hold for any bytes. It
// returns nil if they are refused.
func parseAnything(t *testing.T, name string, data []byte) *dsl.File {
	t.Helper()
	file, err := dsl.Parse(name, data)
	var list dsl.ErrorList
	if err != nil {
		require.Nil(t, file)
		require.ErrorAs(t, err, &list)
		require.NotEmpty(t, list)
	} else {
		list = file.Warnings
	}
	require.LessOrEqual(t, len(list), limit.Errors)
	for _, e := range list {
		require.Equal(t, name, e.File)
		requireInRange(t, e.Position, data)
		requirePrintable(t, e)
	}
	if err != nil {
		return nil
	}

	var scanned []dsl.Rule
	_, err = file.Source.Scan(func(r *dsl.Rule) bool {
		requireInRange(t, file.Source.Position(r.NamePos), data)
		scanned = append(scanned, plain([]*dsl.Rule{r})...)
		return true
	})
	require.NoError(t, err)
	require.Equal(t, plain(file.Rules), scanned)
	requireRoundTrip(t, file.Rules)
	return file
}

func sampleText(seed uint64) []byte {
	g := gen.New(seed, nil).Extended()
	return g.Text(g.Rule(dsl.Publish), g.Rule(dsl.Subscribe))
}

// FuzzParse gives the parser raw bytes.
func FuzzParse(f *testing.F) {
	for seed := range uint64(12) {
		f.Add(sampleText(seed))
	}
	for _, save := range savedForms {
		f.Add(save(cleanPolicy))
	}
	f.Add([]byte("DEFINE THING T\n WITH RULE x\nDEFINE ACTION A\n s = \"\"\" /* '''\n\"\"\" # */\nDEFINE RULE R WITH"))
	f.Fuzz(func(t *testing.T, data []byte) {
		file := parseAnything(t, "fuzz.lot", data)
		if file == nil || !isUTF8(data) {
			return
		}
		// Whatever came before it, a further rule is read or refused, never lost.
		last := policy(`Last 1 Publish # DENY`)
		if longer := parseAnything(t, "fuzz.lot", slices.Concat(data, []byte("\n"), last)); longer != nil {
			require.Equal(t, plain(append(file.Rules, parseRules(t, last)...)), plain(longer.Rules))
		}
	})
}

type notebookCell struct {
	Kind     int    `json:"kind"`
	Language string `json:"language"`
	Value    string `json:"value"`
}

func notebook(tb testing.TB, cells ...notebookCell) []byte {
	tb.Helper()
	data, err := json.MarshalIndent(cells, "", " ")
	require.NoError(tb, err)
	return data
}

// FuzzNotebook gives the notebook reader raw bytes. What it accepts must hold the
// rules that encoding/json finds there.
func FuzzNotebook(f *testing.F) {
	for seed := range uint64(6) {
		data := notebook(f, notebookCell{1, "markdown", "# Rules"}, notebookCell{2, "lot", string(sampleText(seed))},
			notebookCell{2, "python", "DEFINE RULE x"}, notebookCell{2, "lot", string(policy(`R 1 Connect - DENY`))})
		f.Add(data)
		f.Add(utf16LE("\uFEFF" + string(data)))
	}
	f.Add([]byte(`[{"kind":2,"outputs":[{"a":[1.5e3,null,true]}],"language":"lot","value":"// \ud83c\udf21\r\n"}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		file := parseAnything(t, "fuzz.lotnb", data)
		if file == nil || !json.Valid(data) {
			return
		}
		var cells []notebookCell
		require.NoError(t, json.Unmarshal(data, &cells))
		var want []*dsl.Rule
		for _, c := range cells {
			if c.Kind == 2 && c.Language == "lot" {
				want = append(want, parseRules(t, []byte(c.Value))...)
			}
		}
		require.Equal(t, plain(want), plain(file.Rules))
	})
}

var placeInUsersFile = regexp.MustCompile(`^users\.json:(\d+):(\d+): `)

// FuzzUsersFile gives the users file reader raw bytes. What it accepts must hold
// the users that encoding/json finds there, and no key that it does not know.
func FuzzUsersFile(f *testing.F) {
	for _, save := range savedForms {
		f.Add(save(cleanUsers))
	}
	f.Add([]byte(`{"users":{"\u0061\ud83c\udf21":{"tags":["\"\\\n"],"groups":[]},"":{}}}`))
	f.Add([]byte(`{"users":{"a":{"attributes":{"site":"north","Site":"","\u00e9":"a/b"}},"b":{"attributes":{}}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		users, err := usersfile.Parse("users.json", data)
		if err != nil {
			require.Nil(t, users)
			requirePrintable(t, err)
			place := placeInUsersFile.FindStringSubmatch(err.Error())
			require.NotNil(t, place, "no position in %q", err)
			var pos dsl.Position
			require.NoError(t, json.Unmarshal([]byte(place[1]), &pos.Line))
			require.NoError(t, json.Unmarshal([]byte(place[2]), &pos.Column))
			requireInRange(t, pos, data)
			return
		}
		if !json.Valid(data) {
			return
		}
		var want struct{ Users map[string]usersfile.User }
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.DisallowUnknownFields()
		require.NoError(t, decoder.Decode(&want))
		require.Len(t, users, len(want.Users))
		for name, u := range want.Users {
			require.Contains(t, users, name)
			require.True(t, slices.Equal(u.Tags, users[name].Tags) && slices.Equal(u.Groups, users[name].Groups) &&
				maps.Equal(u.Attributes, users[name].Attributes), "%q is %q, not %q", name, users[name], u)
		}
	})
}

func printTrial(t *testing.T, g *gen.Gen, _ tally) {
	t.Helper()
	rules := g.Extended().Policy(gen.Pick(g, dsl.Publish, dsl.Subscribe))
	requireRoundTrip(t, rules)
	text := g.Text(rules...)
	require.Equal(t, plain(rules), plain(parseRules(t, text)), "%s", text)
	_, err := dsl.Format("policy.lot", text) // which refuses to change a rule
	require.NoError(t, err, "%s", text)
}

// FuzzPrint checks that a tree comes back unchanged from its printed text, and
// from the other ways to spell it.
func FuzzPrint(f *testing.F) { trial(printTrial).fuzz(f) }

func TestPrintedRulesParseBack(t *testing.T) { trial(printTrial).seeded(t, 200, nil) }
