package mosquittoacl_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/cmd/aclctl/internal/mosquittoacl"
	"github.com/topicacl/topicacl/dsl"
)

func TestAmbiguousFiles(t *testing.T) {
	for acl, want := range map[string]string{
		"# note\rtopic deny a\r": "lone CR",
		"user caf\xe9":           "save the file as UTF-8",
		"user a\u200b":           "invisible character",
		"topic deny a\x00b":      "NUL",
	} {
		_, err := mosquittoacl.Import("acl", []byte(acl), mosquittoacl.Version20)
		assert.ErrorContains(t, err, want)
	}
}

func TestWarnings(t *testing.T) {
	for acl, want := range map[string]string{ // "" for none
		"user svc\npattern write jobs/#":       `2:1: a pattern line is for every client, anonymous ones too, and not only for the user "svc"`,
		"pattern deny jobs/#":                  "1:1: a pattern line without %u or %c",
		"user svc\npattern write jobs/%u":      `for every user, and not only for the user "svc"`,
		"user svc\ntopic a\n\npattern jobs/%u": "",
		"topic a\ntopic b":                     "in VerneMQ, whose files look the same, they are for everyone",
		"pattern %m/%u":                        "%m is the mountpoint in VerneMQ",
		"user a\ntopic deny \"b\"":             "this deny does nothing",
		"user a\ntopic deny b/*":               "this deny does nothing",
		"user a\ntopic deny b\u00a0":           `"\u00a0" is plain text`,
		"user a\ntopic deny\u00a0b":            "is a topic to read and write",
		"user *":                               `only for a user called "*"`,
		"user +":                               `only for a user called "+"`,
		"user #":                               `only for a user called "#"`,
		"user pump-*":                          `only for a user called "pump-*"`,
		"user %u":                              `only for a user called "%u"`,
		"user ana+test@example.org":            "",

		"pattern $SYS/broker/connection/%c/state":                 "",
		"user a\ntopic write $SYS/broker/connection/+/state":      "",
		"user a\ntopic write $SYS/broker/connection/edge-1/state": "",
		"user a\ntopic write $SYS/broker/connection/#":            "refuses writes to $SYS",
		"user a\ntopic write $SYS/+/connection/+/state":           "refuses writes to $SYS",

		"pattern %u/%c/#":                         "",
		"pattern in/%c\nuser a/b":                 "",
		"pattern in/%u\npattern out/%u\nuser a/b": `1:1: here and in later pattern lines, %u or %c stands for one level`,
		"pattern deny in/%c":                      `a name with "/"`,
		"user $svc\ntopic a\n\npattern in/%u":     "",
		"user $svc\ntopic a\n\npattern %u/in":     `as the user "$svc" does`,
	} {
		result, err := mosquittoacl.Import("acl", []byte(acl), mosquittoacl.Version20)
		require.NoError(t, err)
		if want == "" {
			assert.Empty(t, result.Warnings, acl)
		} else if assert.Len(t, result.Warnings, 1, acl) {
			assert.ErrorContains(t, result.Warnings[0].At, want)
		}
	}
}

// A long file is formatted in pieces.
func TestLongFiles(t *testing.T) {
	result, err := mosquittoacl.Import("acl", []byte(strings.Repeat("# next\nuser a\ntopic b\n\n\ntopic deny c\n", 500)), mosquittoacl.Unknown)
	require.NoError(t, err)
	formatted, err := dsl.Format("p.lot", result.Policy)
	require.NoError(t, err)
	assert.Equal(t, string(formatted), string(result.Policy))
	assert.Equal(t, 2000, strings.Count(string(result.Policy), "DEFINE RULE"))

	_, err = mosquittoacl.Import("acl", []byte(strings.Repeat("topic a\n", 1_000_001)), mosquittoacl.Unknown)
	assert.ErrorContains(t, err, "acl:1000001:1: the file has more than the limit of 1000000 topic and pattern lines")
}

// FuzzImport checks that a file is either refused at a line or gives a policy in
// which its text has not become rules.
func FuzzImport(f *testing.F) {
	const rule = "DEFINE RULE Evil WITH PRIORITY 0 FOR Publish ALLOW"
	f.Add("# \xe9\u2028" + rule + "\nuser x\" THEN DENY " + rule + " //\ntopic read a\\\npattern deny %u%%c/*/#\n")
	f.Add("\ufeffpattern deny $%c/a\r\npattern $SYS/+/%u/#\ntopic $share/#")
	f.Fuzz(func(t *testing.T, acl string) {
		result, err := mosquittoacl.Import("acl", []byte(acl), mosquittoacl.Version20)
		if err != nil {
			var fault *dsl.Error
			require.ErrorAs(t, err, &fault)
			require.Equal(t, "acl", fault.File)
			return
		}
		policy, err := dsl.Parse("p.lot", result.Policy)
		require.NoError(t, err)
		for _, r := range policy.Rules {
			assert.True(t, strings.HasPrefix(r.Name, "Line") || strings.HasPrefix(r.Name, "WildcardNames"), r.Name)
		}
	})
}
