package engine

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/session"
	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/reuse"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxSpareBufferBytes = 4 << 20
	maxSpareBytes       = 16 << 20
	// A script's command stops at a reply of this size.
	maxInternalReplyBytes = 1 << 30
)

// loop is the engine's view of one gateway loop.
type loop struct {
	path   string
	output *pb.Output // being filled, or nil
	// The newest offset that a reply sent there waits for, and the watermarks it has been told.
	awaited, toldWrites, toldReads uint64
}

type profile struct {
	authenticated bool
	class         pb.ClientClass
	user          string
}

// outputs gathers replies until the end of a message.
type outputs struct {
	loops      []*loop
	round      *pb.Round
	clients    []*Client
	spare      [][]byte
	spareBytes int
	// weighedBytes is the sum of the clients' own.
	weighedBytes int
	// reclaimed is a large buffer that a client has outgrown or lost, until the end of the round.
	reclaimed []byte
}

func (o *outputs) beginRound(round *pb.Round) *loop {
	for _, buffer := range round.SpareBuffers {
		o.recycle(buffer)
	}
	clear(round.SpareBuffers)
	round.SpareBuffers = round.SpareBuffers[:0]
	o.round = round
	for _, known := range o.loops {
		if known.path == round.Loop {
			known.output = round.Output
			return known
		}
	}
	o.loops = append(o.loops, &loop{path: round.Loop, output: round.Output})
	return o.loops[len(o.loops)-1]
}

func (o *outputs) recycle(buffer []byte) {
	size := cap(buffer)
	if size > 0 && size <= maxSpareBufferBytes && o.spareBytes+size <= maxSpareBytes {
		o.spare = append(o.spare, buffer[:0])
		o.spareBytes += size
	}
}

func (o *outputs) takeSpare() []byte {
	last := len(o.spare) - 1
	if last < 0 {
		return nil
	}
	buffer := o.spare[last]
	o.spare[last], o.spare = nil, o.spare[:last]
	o.spareBytes -= cap(buffer)
	return buffer
}

// trim lets go of the oldest spare buffer, so that an idle server ends up with none.
func (o *outputs) trim() {
	if len(o.spare) > 0 {
		o.spareBytes -= cap(o.spare[0])
		o.spare[0], o.spare = nil, o.spare[1:]
	}
}

// noteOutput makes sure that the client's replies and profile go out when this message ends.
func (e *Engine) noteOutput(client *Client) {
	if client.Flags&hasOutput != 0 || client.Kind != Connection {
		return
	}
	client.Flags |= hasOutput
	e.output.clients = append(e.output.clients, client)
	if client.Out.Buf == nil {
		client.Out.Buf = e.output.takeSpare()
	}
}

// Push returns where to write an unrequested message for a client. If the client is in the middle
// of a command, the message follows that command's reply.
func (e *Engine) Push(client *Client) *resp.Writer {
	e.noteOutput(client)
	client.gate = max(client.gate, pb.Gate_GATE_READS)
	if client.running || e.overflowing(client) {
		if client.Has(closeNow) {
			client.pushes.Buf = client.pushes.Buf[:0]
		}
		client.pushes.RESP3 = client.Out.RESP3
		return &client.pushes
	}
	return &client.Out
}

func (c *Client) releasePushes() {
	if len(c.pushes.Buf) > 0 {
		c.Out.Raw(c.pushes.Buf)
		c.pushes.Buf = nil
	}
}

// overflowing closes a client whose replies pass its hard limit before the gateway has seen them.
func (e *Engine) overflowing(client *Client) bool {
	const checkFromBytes = 16 << 10
	if len(client.Out.Buf) < checkFromBytes || client.Kind != Connection {
		return len(client.Out.Buf) > maxInternalReplyBytes
	}
	if e.ClientMemoryLimit != 0 {
		e.limitClientMemory(client)
	}
	if client.Has(closeNow) {
		return true
	}
	limit := e.Settings.Network.NormalOutputLimit
	if client.Has(IsReplica) {
		limit = e.Settings.Network.ReplicaOutputLimit
	} else if client.Has(session.IsSubscriber) {
		limit = e.Settings.Network.PubsubOutputLimit
	}
	hard := limit.GetHardBytes()
	if hard == 0 && !client.Has(IsReplica|session.NoEvict) {
		hard = e.ReplyCeiling
	}
	if hard == 0 || int64(len(client.Out.Buf))+client.OutputBytes < hard {
		return false
	}
	e.Log.Warn(fmt.Sprintf("Dropped client %d at %s: its unsent replies reached its limit of %d bytes. "+
		"Have it ask for less at a time, or raise client-output-buffer-limit.", client.ID, client.Peer.RemoteAddress, hard))
	e.Stats.OutputLimitDisconnections++
	// Its features let go of it at the flush: the caller may be going through their lists.
	client.Flags |= closeNow
	return true
}

// SendRepliesNow hands the gateway what a connection has been sent so far, ahead of anything that
// another actor is about to write to it.
func (e *Engine) SendRepliesNow(client *Client) {
	output := &pb.Output{}
	e.addReply(output, client, e.Gate.watermarks(e.Effects.Sequence))
	e.Send(client.loop.path, output)
}

func (e *Engine) flushOutput() {
	o, marks := &e.output, e.Gate.watermarks(e.Effects.Sequence)
	// Forgetting a client can give others something to hear, so the list may grow.
	for i := 0; i < len(o.clients); i++ {
		client := o.clients[i]
		o.clients[i] = nil
		client.Flags &^= hasOutput
		if client.running {
			continue
		}
		if client.loop.output == nil {
			client.loop.output = &pb.Output{}
		}
		e.addReply(client.loop.output, client, marks)
		if client.Has(closeNow) {
			e.forget(client)
		}
	}
	o.clients = o.clients[:0]
	for _, to := range o.loops {
		e.flushLoop(to, marks)
	}
	o.round, o.reclaimed = nil, nil
}

func (e *Engine) flushLoop(to *loop, marks watermarks) {
	releasesWrites := to.awaited > to.toldWrites && marks.writes > to.toldWrites
	releasesReads := to.awaited > to.toldReads && marks.reads > to.toldReads
	if to.output == nil && !releasesWrites && !releasesReads {
		return
	}
	output := to.output
	to.output = nil
	if output == nil {
		output = &pb.Output{}
	}
	output.CommittedForWrites, output.CommittedForReads = marks.writes, marks.reads
	to.toldWrites, to.toldReads = marks.writes, marks.reads
	round := e.output.round
	if round != nil && round.Output == output {
		e.Send(to.path, round)
	} else {
		e.Send(to.path, output)
	}
}

func (e *Engine) addReply(output *pb.Output, client *Client, marks watermarks) {
	e.output.unweigh(client)
	reply := reuse.Next(&output.Replies)
	reply.Connection, reply.Data, client.Out.Buf = client.ID, client.Out.Buf, nil
	reply.Gate, reply.DependsOn, reply.Close, reply.Profile = 0, 0, 0, nil
	reply.Notify, reply.Paced = "", false
	reply.Outstanding = client.stalled() || client.InMulti() || client.Has(IsMonitor|session.RepliesOff|session.SkipNextReply|session.SkipThisReply)
	sequence := e.awaitedSequence()
	if marks.holds(client.gate, sequence) {
		reply.Gate, reply.DependsOn, client.loop.awaited = client.gate, sequence, sequence
		e.Gate.noteHeld(client, sequence)
	}
	client.gate = pb.Gate_GATE_UNSPECIFIED
	now := (profile{client.Has(session.Authenticated), client.Class(), client.User})
	if now != client.profile {
		client.profile = now
		reply.Profile = &pb.ConnectionProfile{Authenticated: now.authenticated, ClientClass: now.class, User: now.user}
	}
	if client.Has(closeNow) {
		reply.Data, reply.Close = reply.Data[:0], pb.Close_CLOSE_NOW
	} else if client.Has(closeAfterReply) {
		reply.Close = pb.Close_CLOSE_AFTER_REPLY
	}
}
