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
