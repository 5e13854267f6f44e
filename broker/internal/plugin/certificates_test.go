package plugin

import (
	"crypto/x509/pkix"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/topicacl/topicacl/broker/internal/mqtttest"
	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

func TestCertificatesAreReadOnceAndKeptToTheirConnection(t *testing.T) {
	g, err := gate.New(decide.New(), gate.Options{CertFields: "O=tenant"})
	require.NoError(t, err)
	defer g.Close()
	cs := &Certificates{gate: g, log: slog.New(slog.DiscardHandler), byConnection: map[uintptr]*certified{}}
	of := func(tenant string) func(uintptr) []byte {
		return func(uintptr) []byte {
			return mqtttest.Issue(t, nil, pkix.Name{Organization: []string{tenant}}).Leaf.Raw
		}
	}
	const connection = 8
	who := gate.Identity{ClientID: "id"}

	acme := cs.Presented(connection, 1, who, of("acme"))
	assert.Equal(t, "acme", acme.Attributes["tenant"])
	assert.Zero(t, testing.AllocsPerRun(10, func() { cs.Presented(connection, 1, who, nil) }))
	cs.Disconnected(connection, true)
	assert.Same(t, acme, cs.Remembered(connection, who, true))
	assert.Nil(t, cs.Remembered(connection, gate.Identity{ClientID: "other"}, false))

	cs.Disconnected(connection, false) // of one that was never seen
	assert.Nil(t, cs.Remembered(connection, who, true))
	assert.Equal(t, "globex", cs.Presented(connection, 2, who, of("globex")).Attributes["tenant"])
	assert.Empty(t, cs.Presented(connection, 3, who, func(uintptr) []byte { return []byte{0} }).Holder)
}
