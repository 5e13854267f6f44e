package passwd_test

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/passwd"
)

func TestFileOfTheLastRelease(t *testing.T) {
	data, err := os.ReadFile("testdata/29d768e/passwords")
	require.NoError(t, err)
	f, err := passwd.Parse("passwords", data)
	require.NoError(t, err)
	passwords := map[string]string{"admin": "adm1n", "ana": "second", "josé m": "pä ss:$7"}
	assert.Equal(t, len(passwords), f.Len())
	for user, password := range passwords {
		assert.True(t, f.Check(user, []byte(password)), user)
	}
	assert.False(t, f.Check("ana", []byte("first")), "that password was replaced")

	// A new user leaves every line as it was.
	longer, err := passwd.Set("passwords", data, "bob", "new", 1)
	require.NoError(t, err)
	assert.Equal(t, string(data), string(longer[:len(data)]))
}
