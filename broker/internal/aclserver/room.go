package aclserver

import (
	"errors"
	"net"
	"time"
)

// A room lets only so many connections at once hold more memory than usual. Others wait for a
// seat, with their bytes in the system's buffers. An ordinary request needs none.
type room uint8

const (
	longHeaders room = iota
	longBodies
	hugeBodies
	rooms
)

var seatsIn = [rooms]int{longHeaders: 64, longBodies: 64, hugeBodies: 4}

// These are the most bytes that a request may hold without a seat, and with one in longBodies.
const (
	usualHeader = 4 << 10
	usualBody   = 4 << 10
	longBody    = 128 << 10

	// perLine is about what a line costs beside its text: a field of a header, or an answer.
	perLine = 128
)

var errBusy = errors.New("too many long requests at once")

// sit waits for a seat, as long as the connection's phase may last.
func (c *conn) sit(r room) error {
	if c.seated[r].Load() {
		return nil
	}
	s := c.listener.server
	_, since := c.state()
	select {
	case s.seats[r] <- struct{}{}:
	case <-c.dropped:
		return net.ErrClosed
	case <-time.After(since + s.limits.request - clock()):
		return errBusy
	}
	c.seated[r].Store(true)
	return nil
}

// leave gives up the seats of a request that is over.
func (c *conn) leave() {
	for r := range rooms {
		if c.seated[r].Load() && c.seated[r].Swap(false) {
			<-c.listener.server.seats[r]
		}
	}
}

// reserve waits until the request may hold a body of this size, and returns how much it then may.
func (c *conn) reserve(size int) (int, error) {
	switch {
	case size <= usualBody:
		return usualBody, nil
	case size <= longBody && !c.seated[hugeBodies].Load():
		return longBody, c.sit(longBodies)
	}
	return maxBody, c.sit(hugeBodies)
}
