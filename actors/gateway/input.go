package gateway

import (
	"errors"
	"fmt"
	"io"

	"github.com/understudy-db/understudy/proto/resp"
	"github.com/understudy-db/understudy/proto/reuse"
)

const (
	// A connection's share of a round. It grows to fit commands like the connection's last one.
	readBytes    = 32 << 10
	maxReadBytes = 256 << 10
	// The longest read into the middle of one large argument.
	maxBulkReadBytes = 4 << 20
	// Longer unfinished input stays in a buffer of its own instead of being copied to the arena.
	maxCopiedInput = 32 << 10
)

// takeInput reads once from a connection and adds its whole commands to the round.
func (l *loop) takeInput(c *connection) {
	x := &l.exchange
	l.crowd.note(c)
	quota := min(max(readBytes, c.lastCommandBytes+readBytes/2), maxReadBytes)
	inArena := len(c.input) <= maxCopiedInput
	var data []byte
	var err error
	if inArena {
		data, err = l.read(c, append(x.arena[len(x.arena):], c.input...), quota)
	} else {
		err = l.readMore(c, quota)
		data = c.input
	}
	limit := l.settings.Network.GetClientQueryBufferLimit()
	if limit > 0 && int64(len(data)) > limit {
		l.system.Log().Warn(fmt.Sprintf("The client id=%d at %s is disconnected: its request is larger than client-query-buffer-limit.", c.id, c.remoteAddress))
		l.updates.counts.inputLimitHits++
		l.close(c)
		return
	}

	used := l.parse(c, data)
	if used > 0 && inArena {
		x.arena = x.arena[:len(x.arena)+used]
	} else if used > 0 {
		x.borrowed, x.borrowedBytes, c.input = append(x.borrowed, data), x.borrowedBytes+used, nil
	}
	switch {
	case c.deaf:
		l.keepInput(c, nil)
	case used > 0 || inArena:
		l.keepInput(c, data[used:])
	}
	l.updates.noteUsage(c)
	l.updates.urgent = l.updates.urgent || int64(len(c.input)) != c.toldInput

	switch {
	case err != nil && (used > 0 || c.stalled || c.deaf || c.fallback.probed):
		// Its last commands go first. The next read finds the end again.
		c.hasInput = true
		l.queueRead(c)
	case err != nil:
		l.endInput(c, err)
	case c.hasInput:
		l.queueRead(c)
	}
}

// discardInput watches for the end of a connection whose protocol error waits its turn behind a
// blocked command.
func (l *loop) discardInput(c *connection) {
	arena := l.exchange.arena
	_, err := l.read(c, arena[len(arena):], readBytes)
	if err != nil {
		l.endInput(c, err)
	} else if c.hasInput {
		l.queueRead(c)
	}
}

// endInput lets a client that has only stopped sending have the replies produced so far.
func (l *loop) endInput(c *connection, err error) {
	if errors.Is(err, io.EOF) {
		l.closeAfterOutput(c)
	} else {
		l.close(c)
	}
}

// read appends up to limit bytes to a buffer that has room for them.
func (l *loop) read(c *connection, buffer []byte, limit int) ([]byte, error) {
	if !c.hasInput {
		return buffer, nil
	}
	n, more, err := c.socket.read(buffer[len(buffer) : len(buffer)+limit])
	c.hasInput = more
	l.updates.counts.reads++
	l.updates.counts.bytesRead += int64(n)
	return buffer[:len(buffer)+n], err
}

// readMore reads into the connection's own buffer. That grows in step with what has arrived, faster
// within one long argument, so the copying adds up to no more than the command's size.
func (l *loop) readMore(c *connection, quota int) (err error) {
	have, needed := len(c.input), c.parser.Needed()
	if cap(c.input) == have {
		grown := append(l.buffers.get(max(2*have, min(4*have, needed+readBytes))), c.input...)
		l.buffers.put(c.input)
		c.input = grown
	}
	c.input, err = l.read(c, c.input, min(cap(c.input)-have, max(quota, needed-have), maxBulkReadBytes))
	return err
}

// keepInput makes a copy of rest the connection's unfinished input.
func (l *loop) keepInput(c *connection, rest []byte) {
	if len(rest) == 0 && c.input == nil {
		return
	}
	old := c.input
	c.input = nil
	if len(rest) > 0 {
		c.input = append(l.buffers.get(len(rest)), rest...)
	}
	l.buffers.put(old)
}

// parse adds a batch to the round and returns how much of data that used.
func (l *loop) parse(c *connection, data []byte) (used int) {
	if l.tunnel(c, data) {
		return len(data)
	}
	if l.sendsProbeFirst(c, data) {
		return 0
	}
	round := l.exchange.round
	args, counts := round.Commands.Args, round.Commands.ArgCounts
	first := len(counts)
	login := c.fallback.takeLogin()
	if login != nil {
		args, counts = append(args, login...), append(counts, uint32(len(login)))
	}
	c.parser.MaxBulkBytes, c.parser.Unauthenticated = l.settings.Network.GetProtoMaxBulkLen(), !c.authenticated
	var err error
	for used < len(data) {
		var size int
		before := len(args)
		args, size, err = c.parser.Parse(data[used:], args)
		if size == 0 {
			break
		}
		used, c.lastCommandBytes = used+size, size
		if len(args) > before {
			counts = append(counts, uint32(len(args)-before))
		}
	}
	round.Commands.Args, round.Commands.ArgCounts = args, counts
	c.awaiting = c.awaiting || len(counts) > first

	protocolError := ""
	if err != nil && !l.stallForLogin(c, err) {
		protocolError, c.deaf = err.Error(), true
	}
	if len(counts) > first || protocolError != "" {
		batch := reuse.Next(&round.Batches)
		batch.Connection, batch.CommandCount, batch.ProtocolError = c.id, uint32(len(counts)-first), protocolError
	}
	return used
}

// stallForLogin puts off judging a request that is too large for an unauthenticated connection,
// if the backend may be about to say that the connection is authenticated.
func (l *loop) stallForLogin(c *connection, err error) bool {
	if c.known && !c.awaiting || !errors.Is(err, resp.ErrUnauthenticatedArgs) && !errors.Is(err, resp.ErrUnauthenticatedBulk) {
		return false
	}
	c.stalled = true
	if !c.known {
		l.exchange.waiting = append(l.exchange.waiting, c)
	}
	return true
}
