package mochi

import (
	"runtime"
	"testing"
	"time"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/stretchr/testify/assert"

	"github.com/topicacl/topicacl/gate"
)

func TestClaimsGoWithTheirClient(t *testing.T) {
	table, kept := newClaimsTable(), new(mqtt.Client)
	table.set(kept, gate.Claims{Tags: []string{"kept"}})
	for range 1000 {
		table.set(new(mqtt.Client), gate.Claims{Tags: []string{"gone"}})
	}
	assert.Eventually(t, func() bool {
		runtime.GC()
		return assert.Nil(t, table.of(new(mqtt.Client))) && table.byAddress.Size() == 1
	}, time.Minute, time.Millisecond)
	assert.Equal(t, []string{"kept"}, table.of(kept).Tags)
}
