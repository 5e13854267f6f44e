package casefile_test

import (
	"errors"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/dsl"
	"github.com/topicacl/topicacl/internal/analysis/casefile"
	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/program/request"
)

const sample = `# A comment.
allow publish café/1 user=ana client-id=gw-7 tag=A tag="B, C" group=G rule=R

partial subscribe # user=dom\ana # the filter comes first
  DENY connect User="" #
invalid receive "a \"b\"\x00\u200b\xff"
allow publish a Retain=TRUE address=::ffff:10.1.2.3 attribute=site=north attribute=key=YQ== attribute="a=b"="B, C" attribute=none=""
deny publish address=7 retain=false
`

func TestParse(t *testing.T) {
	at := func(line, column int) dsl.Position { return dsl.Position{File: "a", Line: line, Column: column} }
	want := []casefile.Case{
		{at(2, 1), request.Request{Op: "publish", Topic: "café/1", User: "ana", ClientID: "gw-7", Tags: []string{"A", "B, C"}, Groups: []string{"G"}}, casefile.Allow, "R"},
		{at(4, 1), request.Request{Op: "subscribe", Topic: "#", User: `dom\ana`}, casefile.Partial, ""},
		{at(5, 3), request.Request{Op: "Connect", EmptyUser: true}, casefile.Deny, ""},
		{at(6, 1), request.Request{Op: "receive", Topic: "a \"b\"\x00\u200b\xff"}, casefile.Invalid, ""},
		{at(7, 1), request.Request{
			Op: "publish", Topic: "a", Retain: true, Address: "::ffff:10.1.2.3",
			Attributes: map[string]string{"site": "north", "key": "YQ==", "a=b": "B, C", "none": ""},
		}, casefile.Allow, ""},
		{at(8, 1), request.Request{Op: "publish", Topic: "address=7"}, casefile.Deny, ""},
	}
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(sample)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for name, text := range map[string]string{
		"plain":            sample,
		"BOM":              textfile.BOM + sample,
		"UTF-16":           string(wide),
		"CRLF":             strings.ReplaceAll(sample, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(sample, "\n", "\r"),
		"no final newline": strings.TrimSpace(sample),
		"other spaces":     strings.NewReplacer(" user", "\tuser", " tag", "\u00a0tag").Replace(sample),
		"curly quotes":     strings.NewReplacer(`"B, C"`, "“B, C”", `"a=b"`, "“a=b”").Replace(sample),
		"Latin-1 comment":  strings.Replace(sample, "A comment", "caf\xe9", 1),
	} {
		got, err := parse("a", []byte(text))
		require.NoError(t, err, name)
		assert.Equal(t, want, got, name)
	}
}

func TestErrors(t *testing.T) {
	for text, want := range map[string]string{
		"":                                         "a: the file has no cases",
		"# only this":                              "a: the file has no cases",
		"alow publish a":                           `a:1:1: expected allow, deny, partial or invalid, found "alow"; did you mean allow?`,
		"allow":                                    "a:1:6: expected an operation",
		"allow publsh a":                           `a:1:7: unknown operation "publsh"; did you mean publish?`,
		"partial publish a":                        "a:1:1: only subscribe can be partial",
		"deny publish":                             "a:1:13: expected a topic",
		"deny publish user=ana":                    "a:1:14: expected a topic before the fields",
		"deny publish client_id=a":                 "a:1:14: expected a topic before the fields",
		"deny Connect a/b":                         `a:1:14: expected a field such as user=ana, found "a/b"`,
		"deny publish a b":                         "text with spaces goes in double quotes",
		"deny publish a usr=ana":                   `a:1:16: unknown field "usr"; did you mean user?`,
		"deny publish a user=a user=b":             "a:1:23: user is given twice",
		"deny publish a user= ana":                 "a:1:16: user needs a value",
		`deny publish a rule=""`:                   "a:1:16: rule needs a name",
		"deny publish a tag=A,B":                   "repeat the field",
		"deny publish a retain":                    "a:1:16: write retain=true",
		"deny publish a retain=yes":                `a:1:16: retain is true or false, not "yes"`,
		"deny receive a retain=true":               "a:1:16: retain goes only with publish",
		"deny Connect address=10.0.0.0/8":          "a:1:14: \"10.0.0.0/8\" is not an IP address",
		"deny Connect address=::1 address=::2":     "address is given twice",
		"deny Connect attributes=a=b":              "did you mean attribute?",
		"deny Connect attribute=site":              "a:1:14: expected a key and a value",
		`deny Connect attribute="site=a b"`:        "a:1:14: expected a key and a value",
		"deny Connect attribute==a":                "a:1:14: the attribute's key is empty",
		"deny Connect attribute=a=":                `write attribute=a="" for an empty one`,
		"deny Connect attribute=a=1,b=2":           "repeat the field",
		"deny Connect attribute=a=1 attribute=a=1": `a:1:28: the attribute "a" is given twice`,
		"deny subscribe 'a/#'":                     "a:1:16: found a single quote",
		`deny publish "a`:                          "a:1:14: the quote is not closed",
		`deny publish "a"b`:                        "a:1:17: expected a space after the closing quote",
		`deny publish a"b"`:                        "a:1:15: put the whole text in double quotes",
		`deny publish "a\d"`:                       "a:1:16: unknown escape",
		"deny publish caf\xe9":                     "save the file as UTF-8",
		"deny publish \"caf\xe9\"":                 "save the file as UTF-8",
		"deny publish a\u200b":                     "an invisible character (U+200B)",
		"deny Connect # a\u2028deny publish a":     "an unusual line separator",
		"deny\ndeny Connect\nallow":                "a:3:6",
	} {
		cases, err := parse("a", []byte(text))
		assert.ErrorContains(t, err, want, text)
		assert.Empty(t, cases)
	}
}

func FuzzFormat(f *testing.F) {
	for _, s := range []string{"", "a", "a b", "#", "user=a", "User=a b", `"`, `\`, `a\ "`, "'a'", "a,b", "“a”", "\x00\xff\n", "\u00a0", "\u202e", "\ufffd", "a\u200db"} {
		f.Add(s, s)
	}
	f.Fuzz(func(t *testing.T, topic, name string) {
		req := request.Request{Op: "subscribe", Topic: topic, User: name, ClientID: topic, Tags: []string{name, topic}, Groups: []string{name}}
		if name != "" {
			req.Op, req.Retain, req.Address, req.Attributes = "publish", true, "fe80::1%a,b", map[string]string{name: topic, "k": name}
		}
		line := casefile.Format(req)
		assert.Equal(t, textfile.Printable(line), line)
		cases, err := parse("a", []byte("deny "+line))
		require.NoError(t, err)
		require.Len(t, cases, 1)
		assert.Equal(t, req, cases[0].Request)
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, data []byte) {
		cases, err := parse("a", data)
		var list dsl.ErrorList
		assert.NotEqual(t, len(cases) > 0, errors.As(err, &list), "either cases or errors")
	})
}

func parse(name string, data []byte) (cases []casefile.Case, err error) {
	if err := casefile.Scan(name, data, func(c casefile.Case) { cases = append(cases, c) }); err != nil {
		return nil, err
	}
	return cases, nil
}
