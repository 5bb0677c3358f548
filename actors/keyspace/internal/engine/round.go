package engine

import (
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// handleRound takes all that one gateway loop has read. Connections open before their commands run
// and close after them. The round goes back to its loop, with the replies, in finishMessage.
func (e *Engine) handleRound(round *pb.Round) {
	from := e.output.beginRound(round)
	e.Stats.addGatewayCounts(round.Counts)
	for _, peer := range round.Opened {
		e.open(from, peer)
	}
	for _, usage := range round.Usage {
		client := e.clients.byID[usage.Connection]
		if client != nil {
			e.Stats.ClientBufferBytes += usage.InputBytes + usage.OutputBytes - client.InputBytes - client.OutputBytes
			client.InputBytes, client.OutputBytes = usage.InputBytes, usage.OutputBytes
		}
	}
	e.runBatches(round)
	for _, id := range round.Closed {
		client := e.clients.byID[id]
		if client != nil {
			e.CloseClient(client)
		}
	}
}

func (e *Engine) open(from *loop, peer *pb.ConnectionOpened) {
	client := e.newClient(Connection, proto.CloneOf(peer))
	client.loop, client.User = from, "default"
	e.clients.byID[client.ID] = client
	e.Stats.Connections++
	e.noteOutput(client)
	e.Features.ClientOpened(client)
}

func (e *Engine) runBatches(round *pb.Round) {
	args, counts := round.Commands.GetArgs(), round.Commands.GetArgCounts()
	ahead := store.Lookahead{Args: args, Counts: counts}
	for _, batch := range round.Batches {
		client := e.clients.byID[batch.Connection]
		for range batch.CommandCount {
			if client != nil {
				ahead.Step(client.DB.Data)
			}
			command := args[:counts[0]:counts[0]]
			args, counts = args[counts[0]:], counts[1:]
			switch {
			case client == nil || client.Closing():
			case client.stalled():
				e.hold(client, command)
			default:
				e.dispatch(client, command)
			}
		}
		if client != nil && batch.ProtocolError != "" {
			client.backlog.protocolError = batch.ProtocolError
			e.resumable = append(e.resumable, client)
		}
	}
}

// backlog is what a client sent behind a command that is waiting.
type backlog struct {
	commands      [][][]byte
	bytes         int64
	protocolError string
}

// stalled reports whether a new command of the client must go behind others.
func (c *Client) stalled() bool { return c.busy() || len(c.backlog.commands) > 0 }

func (c *Client) busy() bool { return c.wait != nil || c.running || c.Has(isPostponed) }

func (e *Engine) hold(client *Client, args [][]byte) {
	client.backlog.commands = append(client.backlog.commands, redis.CloneArgs(args))
	client.backlog.bytes += heldBytes(args)
	e.enforceInputLimit(client)
}

func (e *Engine) enforceInputLimit(client *Client) {
	if client.Kind == Connection && client.backlog.bytes+client.transaction.bytes > e.Settings.Network.ClientQueryBufferLimit {
		e.Log.Warn(fmt.Sprintf("Dropped client %d at %s: its waiting and queued commands passed client-query-buffer-limit. "+
			"Raise the limit, or have it send less at a time.", client.ID, client.Peer.RemoteAddress))
		e.Stats.InputLimitDisconnections++
		e.CloseClient(client)
	}
}

// postpone puts a command back at the head of the client's backlog.
func (e *Engine) postpone(client *Client, args [][]byte) {
	client.backlog.commands = append([][][]byte{redis.CloneArgs(args)}, client.backlog.commands...)
	client.backlog.bytes += heldBytes(args)
	client.Flags |= isPostponed
	e.postponed = append(e.postponed, client)
}

// ResumePostponed lets the postponed commands face the guards again when this message ends.
func (e *Engine) ResumePostponed() {
	for _, client := range e.postponed {
		client.Flags &^= isPostponed
	}
	e.resumable = append(e.resumable, e.postponed...)
	e.postponed = nil
}

func (e *Engine) runBacklogs() {
	clients := e.resumable
	e.resumable = nil
	for _, client := range clients {
		held := &client.backlog
		for len(held.commands) > 0 && !client.busy() && !client.Closing() {
			args := held.commands[0]
			held.commands[0], held.commands = nil, held.commands[1:]
			held.bytes -= heldBytes(args)
			e.dispatch(client, args)
		}
		if held.protocolError != "" && !client.stalled() && !client.Closing() {
			e.Push(client).Error("ERR " + held.protocolError)
			e.Stats.CountError("ERR")
			e.CloseAfterReply(client)
		}
	}
}

// heldBytes is what keeping a command costs.
func heldBytes(args [][]byte) int64 { return int64(redis.ArgBytes(args) + 24*(len(args)+1)) }
