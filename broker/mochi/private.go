package mochi

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"unsafe"

	mqtt "github.com/mochi-mqtt/server/v2"
)

// The private fields of the server that the hook cannot do without.
var (
	// No probe from outside can show that another hook never allows anything.
	serverHooks = findField[mqtt.Server, *mqtt.Hooks]("hooks")
	// Writing a packet is the server's only way to flush the earlier ones. The
	// client's lock guards the buffer.
	writeBuffer = findField[mqtt.ClientConnection, *bytes.Buffer]("outbuf")
	// Packet ids are all that orders the messages of one second. Access is atomic.
	lastPacketID = findField[mqtt.ClientState, uint32]("packetID")
)

// A field is where an S has a private F.
type field[S, F any] struct {
	offset uintptr
	found  bool
}

func findField[S, F any](name string) field[S, F] {
	f, ok := reflect.TypeFor[S]().FieldByName(name)
	return field[S, F]{f.Offset, ok && len(f.Index) == 1 && f.Type == reflect.TypeFor[F]()}
}

// in is safe because there is no Hook unless every field was found, with its type.
func (f field[S, F]) in(s *S) *F { return (*F)(unsafe.Add(unsafe.Pointer(s), f.offset)) }

func hooksOf(server *mqtt.Server) (*mqtt.Hooks, error) {
	if !serverHooks.found || !writeBuffer.found || !lastPacketID.found {
		return nil, fmt.Errorf("the hook does not know the insides of mochi-mqtt %s; use 2.7.9", mqtt.Version)
	}
	hooks := *serverHooks.in(server)
	if hooks == nil {
		return nil, errors.New("cannot list the hooks of this server; make it with mqtt.New")
	}
	return hooks, nil
}

// flush sends what the server has put by for a client. A failed write also fails the
// client's next read, which ends the connection.
func flush(cl *mqtt.Client) {
	cl.Lock()
	defer cl.Unlock()
	if buffer := *writeBuffer.in(&cl.Net); buffer != nil {
		_, _ = buffer.WriteTo(cl.Net.Conn)
	}
}
