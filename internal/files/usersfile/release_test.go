package usersfile_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/internal/files/usersfile"
)

func TestFileOfTheLastRelease(t *testing.T) {
	users, err := usersfile.Read("../../../dsl/testdata/29d768e/users.json")
	require.NoError(t, err)
	require.Equal(t, map[string]usersfile.User{
		"admin":      {Groups: []string{"ops"}},
		"ana":        {Tags: []string{"night shift", "Filter", "Wildcard"}, Groups: []string{"plant 1"}},
		"attributes": {Tags: []string{"Attribute"}},
		"bob":        {},
		"dev-13":     {Tags: []string{"Suspended"}},
		"josé":       {Tags: []string{"night shift"}, Groups: []string{"plant 1", "ops"}},
	}, users)
}
