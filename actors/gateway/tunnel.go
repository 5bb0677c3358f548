package gateway

import (
	"bytes"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// A labelled memberlist stream starts with this byte, and no RESP request does.
	gossipFirstByte = 244
	maxTunnelBytes  = 8 << 20
)

// tunnel passes input to the gossip actor, and reports true, if the connection is another
// sentinel's gossip, which shares the port.
func (l *loop) tunnel(c *connection, data []byte) bool {
	if c.spoke && c.tunnelBytes == 0 || len(data) == 0 {
		return false
	}
	if !c.spoke {
		c.spoke = true
		if data[0] != gossipFirstByte || c.unixSocket || l.shared.backendPath != tree.Sentinel {
			return false
		}
	}
	c.tunnelBytes += len(data)
	if c.tunnelBytes > maxTunnelBytes {
		c.deaf, c.closing = true, true
		l.queueWrite(c)
		return true
	}
	message := l.tunnelMessage(c)
	message.Data = bytes.Clone(data)
	l.system.SendTo(tree.Gossip, message)
	return true
}

func (l *loop) endTunnel(c *connection) {
	if c.tunnelBytes > 0 {
		message := l.tunnelMessage(c)
		message.Closed = true
		l.system.SendTo(tree.Gossip, message)
	}
}

func (l *loop) tunnelMessage(c *connection) *pb.TunnelData {
	return &pb.TunnelData{Loop: l.path, Connection: c.id, RemoteAddress: c.remoteAddress, Local: c.local}
}
