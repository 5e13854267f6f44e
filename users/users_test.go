package users_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/users"
)

func TestParseAndCheck(t *testing.T) {
	policy := []decide.File{{Name: "p.lot", Data: []byte(`DEFINE RULE Out WITH PRIORITY 1 FOR Connect IF USER HAS Barred THEN DENY`)}}
	all, err := users.Parse(decide.File{Name: "u.json", Data: []byte(`{"users": {"ana": {"tags": ["Barred"]}}}`)})
	require.NoError(t, err)
	require.Equal(t, map[string]decide.User{"ana": {Tags: []string{"Barred"}}}, all)
	require.NoError(t, users.Check(policy, all))

	all["bob"] = decide.User{Tags: []string{"barred"}}
	require.ErrorContains(t, users.Check(policy, all), `the user "bob" has the tag "barred"`)
	require.ErrorContains(t, users.Check(policy, nil), "nothing gives clients any tag")
	_, err = users.Parse(decide.File{Name: "u.json", Data: []byte(`{"user": {}}`)})
	require.ErrorContains(t, err, "u.json:1:")
}
