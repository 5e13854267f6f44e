package program

import (
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestVersionOf(t *testing.T) {
	const pseudo = "v0.0.0-20260102030405-0123456789ab"
	commit := func(modified string) []debug.BuildSetting {
		return []debug.BuildSetting{
			{Key: "vcs.modified", Value: modified},
			{Key: "vcs.revision", Value: "0123456789abcdef0123456789abcdef01234567"},
		}
	}
	clone := debug.Module{Path: rootModule + "/broker", Version: "(devel)"}
	other := debug.Module{Path: rootModule + "-fork", Version: "v9.9.9"}
	root := []*debug.Module{{Path: rootModule, Version: "v1.0.0"}}
	replaced := []*debug.Module{{Path: rootModule, Version: "v1.0.0", Replace: &debug.Module{Path: "../topicacl"}}}

	for name, c := range map[string]struct {
		info debug.BuildInfo
		want string
	}{
		"go install":           {debug.BuildInfo{Main: debug.Module{Path: rootModule, Version: pseudo}}, pseudo},
		"go install, nested":   {debug.BuildInfo{Main: debug.Module{Path: clone.Path, Version: pseudo}, Deps: root}, pseudo},
		"clone":                {debug.BuildInfo{Main: clone, Deps: root, Settings: commit("false")}, "devel-0123456789ab"},
		"edited clone":         {debug.BuildInfo{Main: clone, Settings: commit("true")}, "devel-0123456789ab+dirty"},
		"clone without commit": {debug.BuildInfo{Main: clone, Deps: root}, "devel"},
		"embedded":             {debug.BuildInfo{Main: other, Deps: root, Settings: commit("true")}, "v1.0.0"},
		"embedded, replaced":   {debug.BuildInfo{Main: other, Deps: replaced, Settings: commit("true")}, "devel"},
		"no modules":           {debug.BuildInfo{}, "devel"},
	} {
		assert.Equal(t, c.want, versionOf(&c.info), name)
	}
}
