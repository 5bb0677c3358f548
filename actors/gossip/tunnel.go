package gossip

import (
	"net"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const tunnelChunks = 256

// tunnels turns the gateway's TunnelData back into connections. Only the actor calls it.
type tunnels struct {
	system    *tree.System
	transport *transport
	open      map[uint64]chan []byte
}

func newTunnels(system *tree.System, carrier *transport) *tunnels {
	return &tunnels{system: system, transport: carrier, open: map[uint64]chan []byte{}}
}

// deliver reports whether the connection may stay.
func (t *tunnels) deliver(message *pb.TunnelData) bool {
	chunks := t.open[message.Connection]
	if chunks == nil {
		starts := len(message.Data) > 0 && message.Data[0] == labelByte
		if !starts || t.transport.loopbackOnly && !message.Local || len(t.open) >= maxInboundStreams {
			return false
		}
		chunks = t.start(message)
	}
	if len(message.Data) > 0 {
		select {
		case chunks <- message.Data:
		default:
			t.close(message.Connection)
			return false
		}
	}
	if message.Closed {
		t.close(message.Connection)
	}
	return true
}

func (t *tunnels) start(message *pb.TunnelData) chan []byte {
	chunks := make(chan []byte, tunnelChunks)
	t.open[message.Connection] = chunks
	ours, theirs := net.Pipe()
	go func() {
		defer ours.Close()
		for chunk := range chunks {
			_, err := ours.Write(chunk)
			if err != nil {
				return
			}
		}
	}()
	go t.answer(ours, message.Loop, message.Connection)
	go t.transport.serve(tunnelConn{theirs, tunnelAddress(message.RemoteAddress)})
	return chunks
}

func (t *tunnels) answer(conn net.Conn, loop string, connection uint64) {
	buffer := make([]byte, 8<<10)
	for {
		n, err := conn.Read(buffer)
		reply := &pb.Reply{Connection: connection, Data: append([]byte(nil), buffer[:n]...)}
		if err != nil {
			reply.Close = pb.Close_CLOSE_AFTER_REPLY
		}
		t.system.SendTo(loop, &pb.Output{Replies: []*pb.Reply{reply}})
		if err != nil {
			return
		}
	}
}

func (t *tunnels) close(connection uint64) {
	close(t.open[connection])
	delete(t.open, connection)
}

func (t *tunnels) closeAll() {
	for connection := range t.open {
		t.close(connection)
	}
}

func refuseTunnel(system *tree.System, message *pb.TunnelData) {
	if !message.Closed {
		system.SendTo(message.Loop, &pb.Output{Replies: []*pb.Reply{{Connection: message.Connection, Close: pb.Close_CLOSE_NOW}}})
	}
}

// tunnelConn gives a pipe the peer's address, for the log.
type tunnelConn struct {
	net.Conn
	remote tunnelAddress
}

func (c tunnelConn) RemoteAddr() net.Addr { return c.remote }

type tunnelAddress string

func (tunnelAddress) Network() string  { return "tcp" }
func (a tunnelAddress) String() string { return string(a) }
