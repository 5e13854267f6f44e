package usersfile

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestFormatGivesUpItsLinesAtTheLimit(t *testing.T) {
	const lines = "{\"users\": {\n  \"a <b>\": {},\n  \"c\": {\"tags\":[\"T\"]}\n}}\n"
	for room, want := range map[int]string{len(lines): lines, len(lines) - 1: `{"users":{"a <b>":{},"c":{"tags":["T"]}}}`} {
		got, err := format(map[string]User{"a <b>": {}, "c": {Tags: []string{"T"}}}, room)
		require.NoError(t, err)
		require.Equal(t, want, string(got))
	}
}
