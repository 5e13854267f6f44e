package mochi

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"reflect"
	"slices"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// verifiedCertificate returns the peer's, or nil. It looks into a connection that embeds another,
// as mochi's WebSocket does.
func verifiedCertificate(conn net.Conn) *x509.Certificate {
	if secure, ok := conn.(interface{ ConnectionState() tls.ConnectionState }); ok {
		if chains := secure.ConnectionState().VerifiedChains; len(chains) > 0 {
			return chains[0][0]
		}
	} else if outer := reflect.Indirect(reflect.ValueOf(conn)); outer.Kind() == reflect.Struct {
		if field, ok := outer.Type().FieldByName("Conn"); ok && field.Anonymous && len(field.Index) == 1 {
			inner, _ := outer.Field(field.Index[0]).Interface().(net.Conn)
			return verifiedCertificate(inner)
		}
	}
	return nil
}

// ownerKey is that of a user property, in which storage hooks keep whose certificate a session is for.
const ownerKey = "topicacl-owner"

// noteOwner comes after anything that the client itself has sent under that key.
func (h *hook) noteOwner(cl *mqtt.Client, owner string) {
	if props := &cl.Properties.Props; h.certifies {
		props.User = append(slices.Clip(props.User), packets.UserProperty{Key: ownerKey, Val: owner})
	}
}

func (h *hook) ownerOf(session *mqtt.Client) string {
	for _, property := range slices.Backward(session.Properties.Props.User) {
		if h.certifies && property.Key == ownerKey {
			return property.Val
		}
	}
	return string(session.Properties.Username)
}
