package streams

import (
	"bytes"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

const (
	errNotIncreasing = redis.Error("ERR The ID specified in XADD is equal or smaller than the target stream top item")
	maxEntryBytes    = 1 << 30
)

// wantedID is XADD's id argument: "*", "ms-*" or a whole id.
type wantedID struct {
	stream.ID
	anyMs, anySeq bool
}

func parseWantedID(arg []byte) (w wantedID, err error) {
	if string(arg) == "*" {
		return wantedID{anyMs: true, anySeq: true}, nil
	}
	arg, w.anySeq = bytes.CutSuffix(arg, []byte("-*"))
	if w.anySeq && bytes.IndexByte(arg, '-') >= 0 {
		return w, errBadID
	}
	w.ID, err = parseID(arg, 0)
	return w, err
}

func (w wantedID) after(last stream.ID, nowMs int64) (stream.ID, error) {
	next, ok := last.Next()
	if !ok {
		return next, redis.Error("ERR The stream has exhausted the last possible ID, unable to add more items")
	}
	if w.anyMs {
		w.Ms = max(uint64(nowMs), next.Ms)
	}
	if w.anySeq && w.Ms == next.Ms {
		return next, nil
	}
	if !last.Before(w.ID) {
		return next, errNotIncreasing
	}
	return w.ID, nil
}

// adding is an XADD.
type adding struct {
	trim         trimming
	idempotence  idempotence
	onlyIfExists bool
	wanted       wantedID
	idAt         int
}

// parseOptions stops at the id.
func (a *adding) parseOptions(args [][]byte) (err error) {
	for a.idAt = 2; a.idAt < len(args) && err == nil; {
		rest := args[a.idAt:]
		length := idempotenceLength(rest)
		switch {
		case length > 0:
			err = a.idempotence.parse(rest[:length])
			a.idAt += length
		case redis.Is(rest[0], "nomkstream"):
			a.onlyIfExists = true
			a.idAt++
		default:
			at := a.idAt
			a.idAt, err = a.trim.parseOption(args, at)
			if a.idAt == at {
				return err
			}
		}
	}
	return err
}

func (a *adding) parse(c *command.Call) error {
	err := a.parseOptions(c.Args)
	if err == nil && a.idAt < len(c.Args) {
		a.wanted, err = parseWantedID(c.Args[a.idAt])
		if err == nil && a.idempotence.given() && !a.wanted.anyMs && !c.Obeyed() {
			err = redis.Error("ERR syntax error, IDMP/IDMPAUTO can be used only with auto-generated IDs")
		}
	}
	if err == nil {
		err = a.trim.settle(c, true)
	}
	items := len(c.Args) - a.idAt - 1
	switch {
	case err != nil:
		return err
	case items < 2 || items%2 != 0:
		return c.WrongArity()
	case !a.wanted.anySeq && a.wanted.IsZero():
		return redis.Error("ERR The ID specified in XADD must be greater than 0-0")
	}
	return nil
}

func add(c *command.Call) error {
	var a adding
	err := a.parse(c)
	if err != nil {
		return err
	}
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	if !item.Exists() && a.onlyIfExists {
		c.Null()
		return nil
	}
	items := c.Args[a.idAt+1:]
	if redis.ArgBytes(items) > maxEntryBytes {
		return redis.Error("ERR Elements are too large to be stored")
	}
	once := &a.idempotence
	if once.automatic {
		once.id = contentID(items)
	}
	if once.given() {
		answered := once.answerRetry(c, stream.Edit(item), a.wanted)
		if answered {
			return nil
		}
	}
	s := stream.Ensure(item) // no id fails on a new stream
	id, err := a.wanted.after(s.LastID, c.NowMs())
	if err != nil {
		return err
	}
	s.Append(id, items, c.Limits())
	if once.given() {
		stream.EnsureProducers(item).Remember(once.producer, once.id, id)
	}
	if s.Idempotent() {
		s.Producers().ForgetOutdated(c.NowMs(), forgottenPerAdd)
	}
	writeID(c, id)
	c.Changed(item, 1, command.EventStream, "xadd")
	trimmed := a.trimAndPropagate(c, s, id)
	if trimmed > 0 {
		c.Notify(command.EventStream, "xtrim", item.Key())
	}
	return nil
}

func (a *adding) trimAndPropagate(c *command.Call, s *stream.Stream, id stream.ID) (trimmed int) {
	t := &a.trim
	if t.references != unstated || a.idempotence.given() {
		a.propagatePlainly(c, id)
		if t.thresholdAt == 0 {
			return 0
		}
		return t.applyByRule(c, c.Args[1], s)
	}
	if t.thresholdAt != 0 {
		trimmed = s.Trim(t.Trim)
	}
	if c.Propagating() && (a.wanted.anySeq || t.Approximate) {
		effect := slices.Clone(c.Args)
		effect[a.idAt] = id.Append(nil)
		t.makeExact(effect, s)
		c.Propagate(effect...)
	}
	return trimmed
}

// propagatePlainly emits the entry without any option. A producer's id follows by itself: given IDMP, a Redis
// replica that still remembers an id which is outdated here would drop the entry.
func (a *adding) propagatePlainly(c *command.Call, id stream.ID) {
	if !c.Propagating() {
		return
	}
	idText := id.Append(nil)
	c.Propagate(slices.Concat(c.Args[:2], [][]byte{idText}, c.Args[a.idAt+1:])...)
	if a.idempotence.given() {
		c.Propagate([]byte("XIDMPRECORD"), c.Args[1], a.idempotence.producer, a.idempotence.id, idText)
	}
}
