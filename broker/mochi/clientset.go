package mochi

import (
	"sync/atomic"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/puzpuzpuz/xsync/v3"
)

// A clientSet is a concurrent set that is quickest to ask while it is empty.
type clientSet struct {
	size    atomic.Int64
	members *xsync.MapOf[*mqtt.Client, struct{}]
}

func newClientSet() *clientSet {
	return &clientSet{members: xsync.NewMapOf[*mqtt.Client, struct{}]()}
}

func (s *clientSet) add(cl *mqtt.Client) {
	if _, had := s.members.LoadOrStore(cl, struct{}{}); !had {
		s.size.Add(1)
	}
}

func (s *clientSet) remove(cl *mqtt.Client) {
	if _, had := s.members.LoadAndDelete(cl); had {
		s.size.Add(-1)
	}
}

func (s *clientSet) has(cl *mqtt.Client) bool {
	if s.size.Load() == 0 {
		return false
	}
	_, ok := s.members.Load(cl)
	return ok
}
