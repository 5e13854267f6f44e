// Package program holds what the project's programs share, so that they spell it alike.
package program

import (
	"runtime/debug"
	"strings"
)

const (
	rootModule = "github.com/topicacl/topicacl"
	devel      = "devel"
)

// stamped is set by the linker for make dist.
var stamped string

// Version returns the version of topicacl in the running program: a tag, or a
// pseudo-version that ends in the commit. A build that Go gave neither is "devel",
// followed by the commit if that is known.
func Version() string {
	if stamped != "" {
		return stamped
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		return versionOf(info)
	}
	return devel
}

func versionOf(info *debug.BuildInfo) string {
	if path := info.Main.Path; path != rootModule && !strings.HasPrefix(path, rootModule+"/") {
		// Someone else's program, whose own version and commit say nothing of ours.
		for _, dep := range info.Deps {
			if dep.Path == rootModule {
				return moduleVersion(dep)
			}
		}
		return devel
	}
	version := moduleVersion(&info.Main)
	if version != devel {
		return version
	}
	var dirty string
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			version += "-" + s.Value[:min(12, len(s.Value))]
		case s.Key == "vcs.modified" && s.Value == "true":
			dirty = "+dirty"
		}
	}
	return version + dirty
}

func moduleVersion(m *debug.Module) string {
	if m.Replace != nil {
		m = m.Replace
	}
	if m.Version == "" || m.Version == "(devel)" {
		return devel
	}
	return m.Version
}
