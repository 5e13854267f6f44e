package index

import "github.com/topicacl/topicacl/internal/engine/rank"

// Room returns, for a base of some weight, the weight that each layer above it may have
// before it is merged into the next below. The rules that are gone count towards the room
// of layer 1. Tests replace Room, while no engine is being changed.
//
// Every put compiles the newest layer, so that holds some dozens of usual rules. The one
// between holds a 64th of a large base and up to an eighth of a lesser one, so the full compiles
// cost each change a fixed amount. A small policy has no room: it compiles in some tens of
// microseconds, and its decisions are too quick to hide a second walk.
var Room = func(base int) (room [rank.Layers]int) {
	const small, newest = 32 << 10, 16 << 10
	if base > small {
		room[1] = max(base/64, min(base/8, 8*newest))
		room[2] = min(newest, room[1]/4)
	}
	return room
}
