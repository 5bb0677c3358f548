package core

import (
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Beyond this many unsettled orders, as behind an endless script, only one that is waited for is sent.
const maxUnsettledOrders = 16

// orders is the conversation with the keyspace.
type orders struct {
	// last is the state in the last order, without its id and what was to be done once.
	last *pb.StreamOrder
	// once gathers what the next order is to do once.
	once            *pb.StreamOrder
	sent, settled   uint64
	awaited         []awaitedOrder
	lastRoleRequest uint64
}

type awaitedOrder struct {
	id   uint64
	then func(*pb.StreamSettled)
}

// once returns the order that is being put together.
func (c *Core) once() *pb.StreamOrder {
	if c.orders.once == nil {
		c.orders.once = &pb.StreamOrder{}
	}
	return c.orders.once
}

// settle calls then once the keyspace has done all that has been decided so far. Other messages may
// be handled first.
func (c *Core) settle(then func(*pb.StreamSettled)) {
	c.once()
	c.orders.awaited = append(c.orders.awaited, awaitedOrder{c.orders.sent + 1, then})
}

func (c *Core) settled(done *pb.StreamSettled) {
	o := &c.orders
	o.settled = done.Id
	c.dataset.position.Empty = done.Point.Keys == 0
	for len(o.awaited) > 0 && o.awaited[0].id <= done.Id {
		then := o.awaited[0].then
		o.awaited = o.awaited[1:]
		then(done)
	}
}

// sendOrder must precede any other message that has to reach the keyspace after what was decided.
func (c *Core) sendOrder() {
	o := &c.orders
	if o.once == nil && c.keyspaceLags() {
		return
	}
	state := c.wanted()
	if o.once == nil && proto.Equal(state, o.last) {
		return
	}
	order := c.once()
	proto.Merge(order, state)
	o.sent++
	o.last, o.once, order.Id = state, nil, o.sent
	c.host.Send(tree.Keyspace, order)
}

func (c *Core) keyspaceLags() bool { return c.orders.sent-c.orders.settled >= maxUnsettledOrders }

// wanted returns the state that the keyspace is to be in.
func (c *Core) wanted() *pb.StreamOrder {
	u := &c.upstream
	order := &pb.StreamOrder{
		Emits:           c.emits(),
		HoldsStream:     c.holdsStream(),
		PostponesWrites: c.restart.standing == position.Asking,
		RoleRequest:     c.orders.lastRoleRequest,
		View:            c.view(),
	}
	if c.isReplica() {
		order.MasterHost, order.MasterPort = u.host, u.port
	}
	if c.dataset.loaded {
		order.Mark = c.mark()
	}
	if c.givesWay() {
		order.WriteRefusal = "READONLY This master takes no writes: " + c.restart.reason + ". To lead regardless, run " + c.leadCommand()
	}
	if u.stage == connected {
		order.Link = &pb.OpenLink{Session: u.session, LocalAddress: u.localAddr, RemoteAddress: u.remoteAddr}
	}
	return order
}

func (c *Core) emits() bool {
	return c.stream.recorded && !c.isReplica() && (c.voter == nil || c.voter.leads)
}

func (c *Core) holdsStream() bool {
	return c.failover.stage != noFailover || c.shutdown != nil || c.upstream.swapping
}

func (c *Core) closeConnection(order *pb.CloseConnections, connection uint64) {
	order.Connections = []uint64{connection}
	c.host.Send(tree.Keyspace, order)
	c.forget(connection)
}
