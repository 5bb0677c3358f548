package dial

import (
	"net"

	"github.com/understudy-db/understudy/proto/resp"
)

// SlotCount is the number of a cluster's slots.
const SlotCount = 16384

// SlotOwners reads the target's reply to CLUSTER SLOTS. It returns each slot's master's address, or nothing for
// a slot that has none.
func (t Target) SlotOwners(reply resp.Value) []string {
	owners := make([]string, SlotCount)
	for _, span := range reply.Items {
		master := Item(span, 2)
		address := t.Locate(Item(master, 0).Text, Item(master, 1).Text)
		for slot := max(0, Item(span, 0).Int); slot <= min(Item(span, 1).Int, SlotCount-1); slot++ {
			owners[slot] = address
		}
	}
	return owners
}

// Locate completes an address that the target gave. One that knows no host means the target's own.
func (t Target) Locate(host, port string) string {
	if host == "" || host == "?" {
		host = t.Host
	}
	return net.JoinHostPort(host, port)
}

// Item returns an element of a reply, or nothing if the reply is too short.
func Item(reply resp.Value, index int) resp.Value {
	if index >= len(reply.Items) {
		return resp.Value{}
	}
	return reply.Items[index]
}
