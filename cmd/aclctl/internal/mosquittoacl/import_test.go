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
		_, err := mosquittoacl.Import("acl", []byte(acl))
		assert.ErrorContains(t, err, want)
	}
}

func TestWarnings(t *testing.T) {
	for acl, want := range map[string]string{ // "" for none
		"user svc\npattern write jobs/#":  `2:1: a pattern line is for every client, anonymous ones too, and not only for the user "svc"`,
		"pattern deny jobs/#":             "1:1: a pattern line without %u or %c",
		"user svc\npattern write jobs/%u": "",
		"user *":                          `only for a user called "*"`,
		"user +":                          `only for a user called "+"`,
		"user #":                          `only for a user called "#"`,
		"user pump-*":                     `only for a user called "pump-*"`,
		"user %u":                         `only for a user called "%u"`,
		"user ana+test@example.org":       "",

		"pattern $SYS/broker/connection/%c/state":         "",
		"topic write $SYS/broker/connection/+/state":      "",
		"topic write $SYS/broker/connection/edge-1/state": "",
		"topic write $SYS/broker/connection/#":            "refuses writes to $SYS",
		"topic write $SYS/+/connection/+/state":           "refuses writes to $SYS",

		"pattern %u/%c/#":                         "",
		"pattern in/%c\nuser a/b":                 "",
		"pattern in/%u\npattern out/%u\nuser a/b": `1:1: here and in later pattern lines, %u or %c stands for one level`,
		"pattern deny in/%c":                      `a name with "/"`,
		"user $svc\npattern in/%u":                "",
		"user $svc\npattern %u/in":                `as the user "$svc" does`,
	} {
		result, err := mosquittoacl.Import("acl", []byte(acl))
		require.NoError(t, err)
		if want == "" {
			assert.Empty(t, result.Warnings, acl)
		} else if assert.Len(t, result.Warnings, 1, acl) {
			assert.ErrorContains(t, result.Warnings[0].At, want)
		}
	}
}

// FuzzImport checks that a file is either refused at a line or gives a policy in
// which its text has not become rules.
func FuzzImport(f *testing.F) {
	const rule = "DEFINE RULE Evil WITH PRIORITY 0 FOR Publish ALLOW"
	f.Add("# \xe9\u2028" + rule + "\nuser x\" THEN DENY " + rule + " //\ntopic read a\\\npattern deny %u%%c/*/#\n")
	f.Add("\ufeffpattern deny $%c/a\r\npattern $SYS/+/%u/#\ntopic $share/#")
	f.Fuzz(func(t *testing.T, acl string) {
		result, err := mosquittoacl.Import("acl", []byte(acl))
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
