package atomicfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEditAfterTheLastComparison(t *testing.T) {
	temp, path := filepath.Join(t.TempDir(), "temp"), filepath.Join(t.TempDir(), "policy")
	require.NoError(t, os.WriteFile(temp, []byte("ours"), 0o600))
	require.NoError(t, os.WriteFile(path, []byte("theirs"), 0o600))
	assert.ErrorIs(t, exchangeIn(temp, path, []byte("old"), []byte("ours")), ErrChanged)
	assert.NoError(t, expect(path, []byte("theirs")))
}
