package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/fleet/internal/cluster"
)

const lastRelease = "29d768e"

// The scripts run the last release's programs beside the present ones, on one store.
func TestWithTheLastRelease(t *testing.T) {
	if os.Getenv("CI") != "true" && os.Getenv("TOPICACL_LAST_RELEASE") == "" {
		t.Skip("set TOPICACL_LAST_RELEASE=1 to build " + lastRelease + " from the git history")
	}
	tree, bin := t.TempDir(), t.TempDir()
	run := func(dir string, args ...string) {
		cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s: %s", args, out)
	}
	run("../../..", "git", "archive", "--output", filepath.Join(tree, "tree.tar"), lastRelease)
	run(tree, "tar", "-xf", "tree.tar")
	module := filepath.Join(tree, "fleet")
	require.NoError(t, os.CopyFS(filepath.Join(module, "cmd", "follower"), os.DirFS("testdata/release")))
	run(module, "go", "build", "-buildvcs=false", "-o", bin, "./cmd/aclfleet", "./cmd/follower")

	cluster.OnEach(t, func(t *testing.T, start cluster.Starter) {
		t.Helper()
		t.Parallel()
		runScripts(t, "testdata/release", start, []string{"OLD=" + bin})
	})
}
