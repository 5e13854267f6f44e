package mochi

import (
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/puzpuzpuz/xsync/v3"
)

// A clientMap is a concurrent map that is quickest to ask while it is empty.
type clientMap[V any] struct {
	size   atomic.Int64
	values *xsync.MapOf[*mqtt.Client, V]
}

func newClientMap[V any]() *clientMap[V] {
	return &clientMap[V]{values: xsync.NewMapOf[*mqtt.Client, V]()}
}

func (m *clientMap[V]) set(cl *mqtt.Client, value V) {
	if _, had := m.values.LoadAndStore(cl, value); !had {
		m.size.Add(1)
	}
}

func (m *clientMap[V]) remove(cl *mqtt.Client) {
	if _, had := m.values.LoadAndDelete(cl); had {
		m.size.Add(-1)
	}
}

func (m *clientMap[V]) get(cl *mqtt.Client) (value V, ok bool) {
	if m.size.Load() == 0 {
		return value, false
	}
	return m.values.Load(cl)
}

func (m *clientMap[V]) has(cl *mqtt.Client) bool {
	_, ok := m.get(cl)
	return ok
}
