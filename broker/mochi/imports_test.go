package mochi_test

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// A user may upgrade the root module alone, and its internal packages are free to change.
func TestLibrariesImportNoInternalPackageOfTheRoot(t *testing.T) {
	const root = "github.com/topicacl/topicacl/"
	out, err := exec.Command("go", "list", "-deps", "-f", "{{.ImportPath}} {{.Imports}}", ".", root+"fleet", root+"fleet/fleettest").Output()
	require.NoError(t, err)
	require.Contains(t, string(out), "\n"+root+"fleet/internal/store ")
	for line := range strings.Lines(string(out)) {
		if strings.HasPrefix(line, root+"broker") || strings.HasPrefix(line, root+"fleet") {
			assert.NotContains(t, line, root+"internal/")
		}
	}
}
