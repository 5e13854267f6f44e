package textfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/files/textfile"
	"github.com/topicacl/topicacl/internal/limit"
)

func TestEncodeUndoesDecode(t *testing.T) {
	for _, data := range []string{
		"a𝄞", "\ufeffa𝄞", "\xff\xfea\x00\x34\xd8\x1e\xdd", "\xfe\xff\x00a\xd8\x34\xdd\x1e",
	} {
		text, enc, fault := textfile.Decode([]byte(data))
		require.Nil(t, fault)
		assert.Equal(t, "a𝄞", text)
		assert.Equal(t, data, string(enc.Encode(text)))
	}
}

func TestWhatIsNotTextIsRefused(t *testing.T) {
	for _, data := range []string{"a\x00\x34\xd8\x1e\xdd", "\x00a\xd8\x34\xdd\x1e", "\xff\xfea\x00\x34\xd8a\x00", "\xff\xfea\x00b"} {
		_, _, fault := textfile.Decode([]byte(data))
		require.NotNil(t, fault, "%q", data)
		assert.Contains(t, fault.Msg, "save all of it as UTF-8")
	}
}

func TestOddBytesAndReplacementCharactersAreKept(t *testing.T) {
	for _, data := range []string{"caf\xe9", "\ufeffcaf\xe9", "caf\ufffd", "\xff\xfea\x00\xfd\xff", "\xff\xfe"} {
		text, enc, fault := textfile.Decode([]byte(data))
		require.Nil(t, fault, "%q", data)
		assert.Equal(t, data, string(enc.Encode(text)))
	}
}

func TestUTF8IsNotCopied(t *testing.T) {
	data := []byte("\ufeffsome text")
	assert.Zero(t, testing.AllocsPerRun(1, func() { _, _, _ = textfile.Decode(data) }))
}

// The piece has an odd length, so the index's marks fall on each of its bytes.
func TestIndex(t *testing.T) {
	const piece = "é\r\n𝄞\rab\n\n"
	places := map[int]textfile.Place{0: {1, 1}, 2: {1, 2}, 4: {2, 1}, 8: {2, 2}, 9: {3, 1}, 11: {3, 3}, 12: {4, 1}, 13: {5, 1}}
	text := strings.Repeat(piece, 1100)
	index := textfile.NewIndex(text)
	for n := range 1100 {
		for offset, want := range places {
			want.Line += 4 * n
			require.Equal(t, want, index.Locate(n*len(piece)+offset))
		}
	}
	assert.Equal(t, textfile.Place{Line: 4401, Column: 1}, textfile.Locate(text, len(text)))
}

func TestExcerptPointsAtTheCharacter(t *testing.T) {
	const text = "a\r\t日本e\u0301\xff x\nb"
	assert.Equal(t, "    日本e\u0301<FF> x\n              ^", textfile.Excerpt(text, strings.Index(text, "x")))
	assert.Empty(t, textfile.Excerpt("a\n\n", 2))
}

func TestRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "p.lot")
	_, err := textfile.Read(path)
	assert.ErrorIs(t, err, os.ErrNotExist)

	require.NoError(t, os.WriteFile(path, []byte("\ufeff# é"), 0o600))
	data, err := textfile.Read(path)
	require.NoError(t, err)
	assert.Equal(t, "\ufeff# é", string(data))

	require.NoError(t, os.Truncate(path, limit.SourceBytes+1))
	_, err = textfile.Read(path)
	assert.ErrorContains(t, err, "larger than the limit of 384 MiB")
}
