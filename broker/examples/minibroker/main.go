// Minibroker shows how a broker uses package gate: go run . policy.lot
//
// It is an example, on loopback only. It believes any user name, and has only clean sessions,
// QoS 0, and filters that are a topic or end in "#".
package main

import (
	"log"
	"net"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/eclipse/paho.mqtt.golang/packets"

	"github.com/topicacl/topicacl/decide"
	"github.com/topicacl/topicacl/gate"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: minibroker POLICY")
	}
	g, err := gate.New(decide.New(), gate.Options{Policy: os.Args[1], Watch: true})
	if err != nil {
		log.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:1883")
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(serve(listener, g))
}

type broker struct {
	mu       sync.Mutex // for the sessions and their filters
	sessions map[string]*session
}

type session struct {
	conn    net.Conn
	client  *gate.Client
	filters []string
}

func serve(listener net.Listener, g *gate.Gate) error {
	b := &broker{sessions: map[string]*session{}}
	for {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		go b.converse(conn, g)
	}
}

func (b *broker) converse(conn net.Conn, g *gate.Gate) {
	hangUp := func() { _ = conn.Close() }
	defer hangUp()
	first, _ := packets.ReadPacket(conn)
	hello, ok := first.(*packets.ConnectPacket)
	if !ok {
		return
	}
	// A real broker checks the password here.
	who := gate.Identity{User: hello.Username, ClientID: hello.ClientIdentifier, Address: conn.RemoteAddr().String()}
	s := &session{conn: conn, client: g.Client(who)}
	if !s.client.Connect() || !b.enter(s) {
		s.send(&packets.ConnackPacket{FixedHeader: header(packets.Connack), ReturnCode: packets.ErrRefusedNotAuthorised})
		return
	}
	defer b.locked(func() {
		if b.sessions[who.ClientID] == s {
			delete(b.sessions, who.ClientID)
		}
	})
	s.send(packets.NewControlPacket(packets.Connack))
	stop := s.client.Watch(gate.Session{
		Disconnect: hangUp,
		Filters: func() (filters []string) {
			b.locked(func() { filters = slices.Clone(s.filters) })
			return filters
		},
		Unsubscribe: func(filter string) {
			b.locked(func() { s.filters = slices.DeleteFunc(s.filters, func(f string) bool { return f == filter }) })
		},
	})
	defer stop()
	if left := b.read(s); !left && hello.WillFlag && s.client.Will(hello.WillTopic, hello.WillRetain) {
		b.route(hello.WillTopic, hello.WillMessage)
	}
}

// enter gives s its client id, unless that is another user's.
func (b *broker) enter(s *session) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	id := s.client.Identity().ClientID
	if old := b.sessions[id]; old != nil {
		if !s.client.Take(old.client.Owner()) {
			return false
		}
		_ = old.conn.Close()
	}
	b.sessions[id] = s
	return true
}

// read serves a connection's packets, and reports whether it left with a DISCONNECT.
func (b *broker) read(s *session) (left bool) {
	for {
		packet, err := packets.ReadPacket(s.conn)
		if err != nil {
			return false
		}
		switch p := packet.(type) {
		case *packets.PublishPacket:
			if s.client.Publish(p.TopicName, p.Retain) {
				b.route(p.TopicName, p.Payload)
			}
		case *packets.SubscribePacket:
			codes := slices.Repeat([]byte{0x80}, len(p.Topics))
			for i, filter := range p.Topics {
				b.locked(func() { // as one step, so that no change's review comes in between
					if s.client.Subscribe(filter) {
						s.filters, codes[i] = append(s.filters, filter), 0
					}
				})
			}
			s.send(&packets.SubackPacket{FixedHeader: header(packets.Suback), MessageID: p.MessageID, ReturnCodes: codes})
		case *packets.PingreqPacket:
			s.send(packets.NewControlPacket(packets.Pingresp))
		case *packets.DisconnectPacket:
			return true
		}
	}
}

func (b *broker) route(topic string, payload []byte) {
	matches := func(filter string) bool {
		prefix, open := strings.CutSuffix(filter, "#")
		return filter == topic || open && strings.HasPrefix(topic, prefix)
	}
	var receivers []*session
	b.locked(func() {
		for _, s := range b.sessions {
			if slices.ContainsFunc(s.filters, matches) && s.client.Receive(topic) {
				receivers = append(receivers, s)
			}
		}
	})
	for _, s := range receivers {
		s.send(&packets.PublishPacket{FixedHeader: header(packets.Publish), TopicName: topic, Payload: payload})
	}
}

func (b *broker) locked(do func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	do()
}

// send needs no error: a failed write also fails the connection's next read.
func (s *session) send(p packets.ControlPacket) { _ = p.Write(s.conn) }

func header(kind byte) packets.FixedHeader { return packets.FixedHeader{MessageType: kind} }
