package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"github.com/mochi-mqtt/server/v2/packets"
)

const (
	patience     = time.Minute // for a broker to answer
	ringMessages = 4096        // that each device sends in turn
	maxBatch     = 128         // well within both brokers' queues, so that neither drops
)

// A load is pairs of clients on one broker. They speak MQTT 3.1.1 at QoS 0, where what
// is delivered is byte for byte what was published. So checking every delivery is one
// comparison, and the clients leave most of the machine to the broker.
type load struct {
	broker *process
	pairs  []*pair
	batch  int // messages that a device sends before it waits for them
}

// A pair is a device and the application that subscribes to it.
type pair struct {
	device, application net.Conn
	more                []net.Conn // the application's other connections
	ring                []byte     // encoded messages, all of one size
	at                  int
	received            []byte
}

// prepare connects, checks that the ACL is or is not there, and warms up.
func (l *load) prepare(w workload, guarded bool, round time.Duration) error {
	for _, n := range w.devices() {
		p := new(pair)
		l.pairs = append(l.pairs, p)
		if err := p.connect(l.broker.address, n); err != nil {
			return err
		}
		random := rand.New(rand.NewPCG(1, uint64(n)))
		for i := range ringMessages {
			p.ring = append(p.ring, publish(w.topic(n, random), i)...)
		}
		p.received = make([]byte, len(p.ring))
		if err := p.probe(w, n, guarded); err != nil {
			return err
		}
		for i := range w.subscribers() - 1 {
			conn, err := p.subscribe(l.broker.address, n, fmt.Sprint(application(n), "-", i))
			if p.more = append(p.more, conn); err != nil {
				return err
			}
		}
	}
	// A slow ACL gets small batches, so that its rounds do not overrun.
	for l.batch = 1; l.batch < maxBatch; l.batch *= 2 {
		s, err := l.run(round / 20)
		if err != nil {
			return err
		}
		if float64(l.batch*len(l.pairs)*w.subscribers())/s.rate > max(round/2, 50*time.Millisecond).Seconds() {
			break
		}
	}
	_, err := l.run(round)
	return err
}

// lap has each device send all of its ring.
func (l *load) lap() (err error) {
	for i := 0; err == nil && i < ringMessages/l.batch; i++ {
		_, err = l.run(0)
	}
	return err
}

func (l *load) run(length time.Duration) (sample, error) {
	return l.broker.drive(len(l.pairs), length, func(i int, end time.Time) (delivered int, err error) {
		p := l.pairs[i]
		err = p.setDeadline(end.Add(patience))
		for err == nil && (delivered == 0 || time.Now().Before(end)) {
			err = p.sendBatch(l.batch)
			delivered += l.batch * (1 + len(p.more))
		}
		return delivered, err
	})
}

func (l *load) close() {
	for _, p := range l.pairs {
		for _, conn := range p.connections() {
			if conn != nil {
				_ = conn.Close()
			}
		}
	}
}

func (p *pair) connections() []net.Conn {
	return append([]net.Conn{p.device, p.application}, p.more...)
}

func (p *pair) setDeadline(t time.Time) (err error) {
	for _, conn := range p.connections() {
		err = errors.Join(err, conn.SetDeadline(t))
	}
	return err
}

func (p *pair) sendBatch(messages int) error {
	size := messages * (len(p.ring) / ringMessages)
	if p.at+size > len(p.ring) {
		p.at = 0
	}
	batch := p.ring[p.at : p.at+size]
	p.at += size
	err := p.exchange(p.device, p.application, batch, batch)
	for _, conn := range p.more {
		if err == nil {
			err = p.expect(conn, batch)
		}
	}
	return err
}

// probe sends a message that every ACL must stop, and no broker without one.
func (p *pair) probe(w workload, n int, guarded bool) error {
	allowed := p.ring[:len(p.ring)/ringMessages]
	sender, forbidden := p.device, publish("plant/"+device(n)+"/no-such-sensor", 0)
	if w.shape != global {
		sender = p.application
	}
	// The answer to a PINGREQ shows that the broker has dealt with what came before.
	ping, pong := []byte{packets.Pingreq << 4, 0}, []byte{packets.Pingresp << 4, 0}
	var err error
	if guarded {
		err = p.exchange(sender, sender, append(forbidden, ping...), pong)
	} else {
		err = p.exchange(sender, p.application, forbidden, forbidden)
	}
	if err == nil {
		err = p.exchange(p.device, p.application, allowed, allowed)
	}
	if err != nil {
		return fmt.Errorf("a forbidden message: %w", err)
	}
	return nil
}

func (p *pair) exchange(from, to net.Conn, send, want []byte) error {
	if _, err := from.Write(send); err != nil {
		return err
	}
	return p.expect(to, want)
}

func (p *pair) expect(to net.Conn, want []byte) error {
	if len(p.received) < len(want) {
		p.received = make([]byte, len(want))
	}
	got := p.received[:len(want)]
	for rest := got; len(rest) > 0; {
		wakeAt(to, len(rest))
		n, err := to.Read(rest)
		if err != nil {
			return err
		}
		rest = rest[n:]
	}
	if !bytes.Equal(got, want) {
		return fmt.Errorf("the broker sent %.80q, not %.80q", got, want)
	}
	return nil
}

func (p *pair) connect(address string, n int) (err error) {
	if p.device, err = p.dial(address, device(n), device(n)); err == nil {
		p.application, err = p.subscribe(address, n, application(n))
	}
	return err
}

// subscribe opens a connection of the n-th application.
func (p *pair) subscribe(address string, n int, id string) (net.Conn, error) {
	conn, err := p.dial(address, application(n), id)
	if err != nil {
		return conn, err
	}
	granted := []byte{packets.Suback << 4, 3, 0, 1, 0}
	return conn, p.exchange(conn, conn, subscribe(packets.Subscription{Filter: "plant/" + device(n) + "/#"}), granted)
}

func (p *pair) dial(address, user, id string) (net.Conn, error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	accepted := []byte{packets.Connack << 4, 2, 0, 0}
	return conn, errors.Join(conn.SetDeadline(time.Now().Add(patience)), p.exchange(conn, conn, connect(user, id), accepted))
}

func subscribe(filters ...packets.Subscription) []byte {
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Subscribe, Qos: 1}, PacketID: 1, Filters: filters}
	return encode(pk.SubscribeEncode)
}

func connect(user, id string) []byte {
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Connect}, ProtocolVersion: 4, Connect: packets.ConnectParams{
		ProtocolName: []byte("MQTT"), Clean: true, Keepalive: 600, ClientIdentifier: id,
		UsernameFlag: true, Username: []byte(user), PasswordFlag: true, Password: []byte(password),
	}}
	return encode(pk.ConnectEncode)
}

// publish returns a message with a payload of 32 bytes.
func publish(topic string, serial int) []byte {
	pk := packets.Packet{FixedHeader: packets.FixedHeader{Type: packets.Publish}, TopicName: topic, Payload: fmt.Appendf(nil, "%032d", serial)}
	return encode(pk.PublishEncode)
}

func encode(write func(*bytes.Buffer) error) []byte {
	var b bytes.Buffer
	_ = write(&b) // It fails only for a missing packet id.
	return b.Bytes()
}
