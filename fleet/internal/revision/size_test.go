package revision

import (
	"bytes"
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/internal/files/usersfile"
	"github.com/topicacl/topicacl/internal/limit"
)

func TestLimitsAreTheEngines(t *testing.T) {
	require.Equal(t, []int{limit.SourceBytes, limit.UsersBytes, limit.Users, limit.UserLabels, limit.UserAttributes},
		[]int{maxFileBytes, maxUsersBytes, maxUsers, maxLabels, maxAttributes})
}

func TestIndexMeasuresUsersAsTheyAreWritten(t *testing.T) {
	users := map[string]usersfile.User{
		"":         {},
		"a":        {Tags: []string{"x"}},
		"b\t\"\\é": {Groups: []string{"<&>", "\x01\b\x7f"}, Attributes: map[string]string{"k": ""}},
		"c":        {Tags: []string{"x", "y", "x"}, Groups: []string{"g"}, Attributes: map[string]string{"k": "v", "l": string(bytes.Repeat([]byte("w"), 300))}},
	}
	data, err := usersfile.Format(users)
	require.NoError(t, err)
	x, err := NewIndex(&Content{Users: &decide.File{Name: "users.json", Data: data}})
	require.NoError(t, err)
	var compact bytes.Buffer
	require.NoError(t, json.Compact(&compact, data))
	require.Equal(t, Size{Users: 4, Labels: 7, Attributes: 3, Bytes: compact.Len() - usersFrame}, x.Total)
	for name, u := range users {
		require.Equal(t, SizeOf(name, decide.User(u)), x.SizeOf(name))
	}
	require.Zero(t, x.SizeOf("b"))
}
