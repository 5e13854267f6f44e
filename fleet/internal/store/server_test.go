package store

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestURLs(t *testing.T) {
	urls, err := splitURLs(" tls://a.invalid:1/ , b.invalid,wss://[::1]:2")
	require.NoError(t, err)
	assert.Equal(t, []string{"tls://a.invalid:1", "b.invalid", "wss://[::1]:2"}, urls)

	for _, list := range []string{"", " ", ",", "/", "a.invalid,", ":1", "nats://:1", "tsl://a.invalid", "nats://u:hunter2@a.invalid:port"} {
		_, err := splitURLs(list)
		require.Error(t, err, list)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}
