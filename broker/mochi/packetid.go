package mochi

import (
	"sync"

	mqtt "github.com/mochi-mqtt/server/v2"
	"github.com/mochi-mqtt/server/v2/packets"
)

// borrowedIDs lets a client use a packet id that a delivery to it has too.
//
// Each side numbers its packets by itself, but the server keeps both in one table. A
// publish would erase the queued message of its id, and a subscription be refused. So
// the delivery steps out of the table while the server deals with the client's packet.
type borrowedIDs struct {
	mu       sync.Mutex
	delivery *packets.Packet           // the one that has stepped out
	receipts map[uint16]packets.Packet // the PUBRECs whose places deliveries have
}

// borrow comes before the server deals with a packet whose id the client chose.
func (b *borrowedIDs) borrow(session *mqtt.Inflight, id uint16) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if pk, ok := session.Get(id); ok && isOutbound(&pk) {
		b.delivery = new(pk)
		session.Delete(id)
	}
	b.restoreReceipt(session, id)
}

// giveBack comes after it has dealt with any packet.
func (b *borrowedIDs) giveBack(session *mqtt.Inflight, id uint16) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.delivery == nil {
		b.restoreReceipt(session, id)
		return
	}
	if receipt, ok := session.Get(b.delivery.PacketID); ok {
		if b.receipts == nil {
			b.receipts = map[uint16]packets.Packet{}
		}
		b.receipts[receipt.PacketID] = receipt
	}
	session.Set(*b.delivery)
	b.delivery = nil
}

func (b *borrowedIDs) restoreReceipt(session *mqtt.Inflight, id uint16) {
	if receipt, ok := b.receipts[id]; ok {
		if _, taken := session.Get(id); !taken {
			session.Set(receipt)
			delete(b.receipts, id)
		}
	}
}

// outbound returns the delivery of an id, wherever it is.
func (b *borrowedIDs) outbound(session *mqtt.Inflight, id uint16) (packets.Packet, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.delivery != nil && b.delivery.PacketID == id {
		return *b.delivery, true
	}
	pk, ok := session.Get(id)
	return pk, ok && isOutbound(&pk)
}

// remove deletes the delivery of an id, wherever it is, and reports whether there was one.
func (b *borrowedIDs) remove(session *mqtt.Inflight, id uint16) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.delivery != nil && b.delivery.PacketID == id {
		b.delivery = nil
		return true
	}
	pk, ok := session.Get(id)
	return ok && isOutbound(&pk) && session.Delete(id)
}
