// Package mqtttest gives tests one face for Eclipse Paho's MQTT 3.1.1 and 5 clients.
package mqtttest

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Patience bounds every wait. No passing test waits it out.
const Patience = 30 * time.Second

// ErrRefused is a broker's refusal, as opposed to a broken connection.
var ErrRefused = errors.New("refused")

// A Message is a publish, in either direction.
type Message struct {
	Topic, Payload string
	QoS            byte
	Retain         bool
	Alias          uint16 // MQTT 5
}

// Options describe a connection.
type Options struct {
	V5                 bool
	ID, User, Password string
	Resume             bool // keep the session, and take up the one that is there
	Will               *Message

	// MQTT 5 only.
	WillDelay      uint32
	ReceiveMaximum uint16 // if set, messages are acknowledged only by Client.Ack
	AliasMaximum   uint16

	// Dial replaces plain TCP.
	Dial func(address string) (net.Conn, error)
}

type protocol interface {
	publish(Message) error
	subscribe(filter string) error
	unsubscribe(filter string) error
	disconnect()
}

// A Client is a connection that lasts at most as long as its test.
type Client struct {
	t        *testing.T
	conn     net.Conn
	protocol protocol
	inbox    chan Message
	acks     chan func() error
}

// Dial connects. The error wraps [ErrRefused] if the broker said no.
func Dial(t *testing.T, address string, o Options) (*Client, error) {
	t.Helper()
	if o.Dial == nil {
		o.Dial = func(address string) (net.Conn, error) { return net.Dial("tcp", address) }
	}
	conn, err := o.Dial(address)
	if err != nil {
		return nil, err
	}
	c := &Client{t: t, conn: conn, inbox: make(chan Message, 4096), acks: make(chan func() error, 4096)}
	t.Cleanup(c.Drop)
	if o.V5 {
		return c, c.connect5(o)
	}
	return c, c.connect3(o)
}

// Connect connects, or fails the test.
func Connect(t *testing.T, address string, o Options) *Client {
	t.Helper()
	c, err := Dial(t, address, o)
	require.NoError(t, err)
	return c
}

func refusal(code byte) error { return fmt.Errorf("%w with code %#x", ErrRefused, code) }

// Try publishes, and returns what became of the acknowledgement.
func (c *Client) Try(m Message) error { return c.protocol.publish(m) }

// Send publishes, and fails the test without a good acknowledgement.
func (c *Client) Send(m Message) {
	c.t.Helper()
	require.NoError(c.t, c.Try(m))
}

// Publish sends at QoS 0, where a denial does not show.
func (c *Client) Publish(topic, payload string) {
	c.t.Helper()
	c.Send(Message{Topic: topic, Payload: payload})
}

// TrySubscribe subscribes at QoS 1, for a broker that refuses by closing the connection.
func (c *Client) TrySubscribe(filter string) error { return c.protocol.subscribe(filter) }

// Subscribe subscribes at QoS 1, and reports whether the broker accepted.
func (c *Client) Subscribe(filter string) bool {
	c.t.Helper()
	err := c.protocol.subscribe(filter)
	if !errors.Is(err, ErrRefused) {
		require.NoError(c.t, err)
	}
	return err == nil
}

// Listen subscribes to filters that must be accepted, and returns c.
func (c *Client) Listen(filters ...string) *Client {
	c.t.Helper()
	for _, filter := range filters {
		require.True(c.t, c.Subscribe(filter), "subscribe to %s", filter)
	}
	return c
}

// Unsubscribe fails the test if the broker refuses.
func (c *Client) Unsubscribe(filter string) {
	c.t.Helper()
	require.NoError(c.t, c.protocol.unsubscribe(filter))
}

// Sync returns when the broker has dealt with all that the client has sent.
func (c *Client) Sync() {
	c.t.Helper()
	c.Unsubscribe("never/subscribed")
}

// Next waits for a message.
func (c *Client) Next() Message {
	c.t.Helper()
	select {
	case m := <-c.inbox:
		return m
	case <-time.After(Patience):
		require.FailNow(c.t, "no message came")
		return Message{}
	}
}

// Expect requires that the next messages have these payloads. To show that a message
// was withheld, send another after it and expect that.
func (c *Client) Expect(payloads ...string) {
	c.t.Helper()
	for _, payload := range payloads {
		m := c.Next()
		require.Equal(c.t, payload, m.Payload, "on %s", m.Topic)
	}
}

// Ack acknowledges the oldest message, for a client with a ReceiveMaximum.
func (c *Client) Ack() {
	c.t.Helper()
	require.NoError(c.t, (<-c.acks)())
}

// Leave disconnects in good order.
func (c *Client) Leave() { c.protocol.disconnect() }

// Drop closes the connection without a word, which makes its will due.
func (c *Client) Drop() { _ = c.conn.Close() }
