package gateway

import (
	"fmt"
	"slices"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (l *loop) takeOutput(output *pb.Output) {
	marks := watermarks{max(l.committed.writes, output.CommittedForWrites), max(l.committed.reads, output.CommittedForReads)}
	moved := marks != l.committed
	l.committed = marks
	if moved && len(l.gated) > 0 {
		l.returning.release(len(l.gated), l.system.Uptime(), l.gatherTime())
		for _, c := range l.gated {
			c.inGated = false
			l.queueWrite(c)
		}
		l.gated = emptied(l.gated)
	}
	for _, reply := range output.Replies {
		l.takeReply(reply)
		reply.Data = nil
	}
}

func (l *loop) takeReply(reply *pb.Reply) {
	c := l.connections[reply.Connection]
	if c != nil && reply.Close == pb.Close_CLOSE_NOW {
		l.close(c)
	}
	if c == nil || c.closing {
		l.notifyClosed(reply.Connection, reply.Notify)
		if reply.Notify == "" {
			l.updates.recycle(reply.Data)
		}
		return
	}
	profile := reply.Profile
	if profile != nil {
		c.authenticated, c.class, c.user = profile.Authenticated, profile.ClientClass, profile.User
	}
	if reply.Outstanding || len(reply.Data) > 0 {
		c.awaiting = reply.Outstanding
	}
	if c.stalled {
		c.stalled = false
		l.queueRead(c)
	}
	data := reply.Data
	if c.fallback.echoes > 0 {
		data = c.fallback.dropEchoes(data)
	}
	if len(data) > 0 || reply.Notify != "" {
		l.send(c, chunk{data: data, gate: reply.Gate, dependsOn: reply.DependsOn, notify: reply.Notify, paced: reply.Paced})
	} else {
		l.updates.recycle(data)
	}
	if reply.Close == pb.Close_CLOSE_AFTER_REPLY && !c.closed {
		l.closeAfterOutput(c)
	}
}

func (l *loop) send(c *connection, next chunk) {
	l.updates.recycle(c.output.push(next, l.committed))
	if c.full {
		l.updates.noteUsage(c)
	}
	l.queueWrite(c)
	l.enforceOutputLimit(c)
}

func (l *loop) notifyClosed(id uint64, path string) {
	if path != "" {
		l.system.SendTo(path, &pb.Drained{Connection: id, Closed: true})
	}
}

// writeAll gives each connection with output one turn.
func (l *loop) writeAll() {
	turns := len(l.writable)
	batcher, batches := l.poller.(batchingPoller)
	if batches && turns > 1 {
		l.writeAhead(batcher)
	}
	for _, c := range l.writable[:turns] {
		c.inWritable = false
		if !c.closed {
			l.write(c)
		}
	}
	l.writable = slices.Delete(l.writable, 0, turns)
}

// writeAhead sends the first piece of each connection's output in one system call.
func (l *loop) writeAhead(batcher batchingPoller) {
	for _, c := range l.writable {
		l.outgoing = c.output.gather(l.outgoing, l.committed)
		if len(l.outgoing) == 1 {
			batcher.stage(c.socket, l.outgoing[0])
		}
		l.outgoing = emptied(l.outgoing)
	}
	batcher.flush()
}

func (l *loop) write(c *connection) {
	n := 0
	l.outgoing = c.output.gather(l.outgoing, l.committed)
	if len(l.outgoing) > 0 {
		written, room, err := c.socket.write(l.outgoing)
		l.outgoing = emptied(l.outgoing)
		if err != nil {
			l.close(c)
			return
		}
		n, c.full = written, !room
		if n > 0 {
			l.updates.counts.writes++
			l.updates.counts.bytesWritten += int64(n)
		}
	}
	c.output.advance(n, l.committed, func(sent *chunk) {
		if sent.notify == "" {
			l.updates.recycle(sent.data)
		} else {
			l.system.SendTo(sent.notify, &pb.Drained{Connection: c.id, Spare: sent.data[:0]})
		}
	})
	l.updates.noteUsage(c)
	if len(l.overSoftLimit) > 0 {
		l.enforceOutputLimit(c)
	}
	switch rest := c.output.pending(); {
	case len(rest) == 0 && c.closing:
		l.close(c)
	case len(rest) == 0:
	case !rest[0].held(l.committed):
		l.queueWrite(c)
	case !c.inGated:
		if len(l.gated) == 0 {
			l.returning.heldSince = l.system.Uptime()
		}
		c.inGated, l.gated = true, append(l.gated, c)
	}
}

func (l *loop) outputLimit(class pb.ClientClass) *pb.OutputLimit {
	switch class {
	case pb.ClientClass_CLIENT_CLASS_REPLICA:
		return l.settings.Network.GetReplicaOutputLimit()
	case pb.ClientClass_CLIENT_CLASS_PUBSUB:
		return l.settings.Network.GetPubsubOutputLimit()
	}
	return l.settings.Network.GetNormalOutputLimit()
}

// A client without a password must not be able to fill the memory with unread errors.
const maxUnauthenticatedOutput = 1 << 20

func (l *loop) enforceOutputLimit(c *connection) {
	limit, size := l.outputLimit(c.class), c.output.countedBytes
	exceeded := limit.GetHardBytes() > 0 && size >= limit.GetHardBytes() ||
		!c.authenticated && c.full && c.tunnelBytes == 0 && size > maxUnauthenticatedOutput
	soft := limit.GetSoftBytes()
	if soft > 0 && size >= soft {
		since, already := l.overSoftLimit[c]
		if !already {
			l.overSoftLimit[c] = time.Now()
		}
		// The limit is in whole seconds, all of which the client may use.
		exceeded = exceeded || already && int64(time.Since(since)/time.Second) > limit.GetSoftSeconds()
	} else if len(l.overSoftLimit) > 0 {
		delete(l.overSoftLimit, c)
	}
	if exceeded {
		l.system.Log().Warn(fmt.Sprintf("The client id=%d at %s is disconnected: its unread replies have passed client-output-buffer-limit.", c.id, c.remoteAddress))
		l.updates.counts.outputLimitHits++
		l.close(c)
	}
}
