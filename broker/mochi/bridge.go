package mochi

import (
	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// bridgeBit is what a bridge adds to the protocol level of MQTT 3. It asks for what MQTT 5
// calls No Local and Retain As Published, without which a two-way bridge hears its own echo.
const bridgeBit = 0x80

// acceptBridge moves the bit from the level, which the server would refuse, to a field that
// a CONNECT does not use.
func acceptBridge(connect *packets.Packet) {
	if level := connect.ProtocolVersion; level == bridgeBit|3 || level == bridgeBit|4 {
		connect.ProtocolVersion, connect.ReasonCode = level&^bridgeBit, bridgeBit
	}
}

func isBridge(connect *packets.Packet) bool { return connect.ReasonCode == bridgeBit }

func subscribeAsBridge(subs packets.Subscriptions) {
	for i := range subs {
		subs[i].NoLocal = !mqtt.IsSharedFilter(subs[i].Filter)
		subs[i].FwdRetainedFlag = true // The server heeds RetainAsPublished only in MQTT 5.
	}
}
