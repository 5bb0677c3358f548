package importer

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// A master pings its replicas every ten seconds, unless it is told otherwise.
	silenceLimit = time.Minute
	ackCheck     = 100 * time.Millisecond
	readBytes    = 64 << 10
	endMarkBytes = 40
	// Valkey sends field expiry only to a replica of this version or later.
	announcedVersion = "9.0.0"
)

// feed is a replica of one shard of the source. It outlives its links, and that shard's masters.
type feed struct {
	target  *target
	sources *observer

	// These change only while the feed is stopped.
	node, address string
	slots         slotSet
	commands      commandTable
	stop          func()

	keys atomic.Int64
	// copies counts the full syncs since the feed last caught up.
	copies atomic.Int64

	mutex sync.Mutex
	// sent is how far the stream has been queued for the target, and applied how far the target holds it.
	sent, applied place
	// pending is a place that will have been applied once the target holds its cut.
	pending    place
	pendingCut cut
	trouble    error
}

// place is a point in a master's stream. Without a history it is none: the data is yet to be copied.
type place struct {
	history    string
	offset, db int64
}

func (f *feed) start(ctx context.Context) {
	f.noteTrouble(nil)
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan struct{})
	f.stop = func() {
		cancel()
		<-stopped
	}
	go func() {
		defer close(stopped)
		err := f.run(ctx)
		if ctx.Err() == nil {
			f.target.fail(err)
		}
	}()
}

// forget makes the next sync a full one.
func (f *feed) forget() {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.sent, f.applied, f.pending = place{}, place{}, place{}
	f.pendingCut, f.trouble = nil, nil
}

func (f *feed) reach(sent place) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.sent, f.trouble = sent, nil
}

func (f *feed) noteTrouble(cause error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.trouble = cause
}

// status returns how far the target holds the stream, and why the link is down if it is.
func (f *feed) status() (applied place, trouble error) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	for f.target.holds(f.pendingCut) && f.applied != f.sent {
		if f.applied == f.pending {
			f.pending, f.pendingCut = f.sent, f.target.cut()
		} else {
			f.applied = f.pending
		}
	}
	return f.applied, f.trouble
}

func (f *feed) run(ctx context.Context) error {
	var away outage
	for {
		err := f.follow(ctx, &away)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		cause := fmt.Errorf("the source's master %s: %w", f.address, err)
		began, err := away.note(cause, f.target.Patience)
		if err != nil {
			return err
		}
		if began {
			f.target.say("Lost the link to %v", cause)
		}
		f.noteTrouble(cause)
		dial.Pause(ctx, retryPause)
	}
}

// follow runs one link until it breaks.
func (f *feed) follow(ctx context.Context, away *outage) error {
	client, err := f.sources.connect(ctx, f.address)
	if err != nil {
		return err
	}
	defer client.Close()
	defer context.AfterFunc(ctx, func() { client.Close() })()
	link := bufio.NewReaderSize(watchedConn{client.Conn}, readBytes)
	at, full, err := f.handshake(client, link)
	if err != nil {
		return err
	}
	if !full && !away.since.IsZero() {
		f.target.say("Going on with %s where the link broke.", f.address)
	}
	away.end()

	var streaming atomic.Bool
	linkCtx, endLink := context.WithCancel(ctx)
	var acknowledging sync.WaitGroup
	defer acknowledging.Wait()
	defer endLink()
	acknowledging.Go(func() { f.acknowledge(linkCtx, client.Conn, &streaming) })
	if full {
		at.db, err = f.copySnapshot(ctx, link)
		if err != nil {
			return err
		}
	}
	f.reach(at)
	streaming.Store(true)
	return (&streamReader{feed: f, at: at}).run(ctx, link)
}

// handshake returns where the stream begins, and whether a snapshot precedes it.
func (f *feed) handshake(client *resp.Client, link *bufio.Reader) (at place, full bool, err error) {
	// The sync works without either.
	for _, option := range [][]string{{"REPLCONF", "version", announcedVersion}, {"REPLCONF", "capa", "eof", "capa", "psync2"}} {
		_, err = client.Do(option...)
		if err != nil && !refusedWith(err, "ERR") {
			return at, false, err
		}
	}
	f.mutex.Lock()
	at = f.sent
	f.mutex.Unlock()
	if at.history == "" {
		err = client.Send("PSYNC", "?", "-1")
	} else {
		err = client.Send("PSYNC", at.history, strconv.FormatInt(at.offset+1, 10))
	}
	if err != nil {
		return at, false, err
	}
	answer, err := readLine(link)
	words := strings.Fields(answer)
	switch {
	case err != nil:
		return at, false, err
	case len(words) >= 2 && words[0] == "+CONTINUE" && at.history != "":
		at.history = words[1]
		return at, false, nil
	case len(words) >= 3 && words[0] == "+FULLRESYNC":
		if at.history != "" {
			f.target.say("%s cannot go on where the link broke, so its slots are copied again.", f.address)
		}
		offset, err := strconv.ParseInt(words[2], 10, 64)
		return place{history: words[1], offset: offset}, true, err
	}
	return at, false, fmt.Errorf("it answers PSYNC with %.80q", answer)
}

// readLine passes over the empty lines by which a master shows that it is at work.
func readLine(link *bufio.Reader) (string, error) {
	for {
		line, err := link.ReadSlice('\n')
		text := string(bytes.TrimSpace(line))
		switch {
		case err != nil:
			return "", err
		case strings.HasPrefix(text, "-"):
			return "", resp.ServerError(text[1:])
		case text != "":
			return text, nil
		}
	}
}

// acknowledge keeps the link alive. It reports only what the target holds.
func (f *feed) acknowledge(ctx context.Context, conn net.Conn, streaming *atomic.Bool) {
	var last []byte
	var lastAt time.Time
	for dial.Pause(ctx, ackCheck) {
		report := []byte("\n")
		if streaming.Load() {
			applied, _ := f.status()
			report = resp.AppendCommand(nil, "REPLCONF", "ACK", strconv.FormatInt(applied.offset, 10))
		}
		if bytes.Equal(report, last) && time.Since(lastAt) < time.Second {
			continue
		}
		last, lastAt = report, time.Now()
		// The reader notices a broken link.
		_ = conn.SetWriteDeadline(lastAt.Add(dial.Timeout))
		_, _ = conn.Write(report)
	}
}

// copySnapshot replaces the target's keys in the feed's slots, and returns the stream's database.
func (f *feed) copySnapshot(ctx context.Context, link *bufio.Reader) (db int64, err error) {
	if f.copies.Add(1) > maxCopies {
		return 0, permanent{fmt.Errorf("it has been copied %d times, and the link broke each time before the target had caught up. "+
			"See its log, and raise its repl-backlog-size and its client-output-buffer-limit for replicas", maxCopies)}
	}
	f.forget()
	f.keys.Store(0)
	header, err := readLine(link)
	if err != nil {
		return 0, err
	}
	snapshot, err := framedBy(header, link)
	if err != nil {
		return 0, err
	}
	copying := &snapshotCopy{target: f.target, slots: f.slots, keys: &f.keys}
	copying.parcel.addDrop(f.slots)
	aux, err := copying.run(ctx, snapshot)
	if errors.Is(err, rdb.ErrUnsupported) {
		return 0, permanent{err}
	}
	if err == nil {
		_, err = io.Copy(io.Discard, snapshot)
	}
	return max(rdb.PositionIn(aux).StreamDb, 0), err
}

// framedBy returns the snapshot that follows a header with its length or its closing mark.
func framedBy(header string, link *bufio.Reader) (io.Reader, error) {
	mark, isMarked := strings.CutPrefix(header, "$EOF:")
	if isMarked && len(mark) == endMarkBytes {
		return &markedReader{link: link, mark: []byte(mark)}, nil
	}
	digits, isSized := strings.CutPrefix(header, "$")
	size, isNumber := resp.ParseInt(digits)
	if !isSized || !isNumber {
		return nil, fmt.Errorf("it sent %.80q in place of a snapshot", header)
	}
	return io.LimitReader(link, size), nil
}

// markedReader ends at a mark, and leaves what follows that in the link.
type markedReader struct {
	link  *bufio.Reader
	mark  []byte
	ended bool
}

func (r *markedReader) Read(into []byte) (int, error) {
	if r.ended {
		return 0, io.EOF
	}
	_, err := r.link.Peek(len(r.mark))
	if errors.Is(err, io.EOF) {
		return 0, errors.New("the link closed within the snapshot")
	}
	if err != nil {
		return 0, err
	}
	arrived, _ := r.link.Peek(min(r.link.Buffered(), len(into)+len(r.mark))) // they are in the buffer
	end := bytes.Index(arrived, r.mark)
	if end == 0 {
		r.ended = true
		_, _ = r.link.Discard(len(r.mark))
		return 0, io.EOF
	}
	if end < 0 {
		end = len(arrived) - len(r.mark) + 1
	}
	return r.link.Read(into[:min(end, len(into))])
}

// watchedConn fails when the master has been silent for too long.
type watchedConn struct{ net.Conn }

func (c watchedConn) Read(into []byte) (int, error) {
	err := c.SetReadDeadline(time.Now().Add(silenceLimit))
	if err != nil {
		return 0, err
	}
	return c.Conn.Read(into)
}
