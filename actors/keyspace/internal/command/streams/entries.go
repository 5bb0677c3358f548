package streams

import (
	"bytes"
	"cmp"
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

// trimming is the options that XADD and XTRIM share.
type trimming struct {
	stream.Trim
	// Where the threshold is among the arguments, or zero if there is no trimming.
	thresholdAt  int
	limitGiven   bool
	onlyIfExists bool
}

// parse reads options and returns where they end.
func (t *trimming) parse(c *command.Call, forAdd bool) (at int, err error) {
	for at = 2; at < len(c.Args) && err == nil; at++ {
		switch arg, more := c.Args[at], at+1 < len(c.Args); {
		case more && (redis.Is(arg, "maxlen") || redis.Is(arg, "minid")):
			at, err = t.parseThreshold(c.Args, at)
		case more && redis.Is(arg, "limit"):
			at++
			t.limitGiven = true
			t.Limit, err = notNegative(c.Args[at], "LIMIT")
		case forAdd && redis.Is(arg, "nomkstream"):
			t.onlyIfExists = true
		case forAdd:
			return at, nil
		default:
			err = redis.ErrSyntax
		}
	}
	return at, err
}

func (t *trimming) parseThreshold(args [][]byte, at int) (last int, err error) {
	if t.thresholdAt != 0 {
		return 0, redis.Error("ERR syntax error, MAXLEN and MINID options at the same time are not compatible")
	}
	t.ByID, t.thresholdAt = redis.Is(args[at], "minid"), at+1
	mode := string(args[at+1])
	if at+2 < len(args) && (mode == "~" || mode == "=") {
		t.Approximate, t.thresholdAt = mode == "~", at+2
	}
	if t.ByID {
		t.MinID, err = parseID(args[t.thresholdAt], 0)
	} else {
		t.MaxLen, err = notNegative(args[t.thresholdAt], "MAXLEN")
	}
	return t.thresholdAt, err
}

func notNegative(arg []byte, name string) (int64, error) {
	n, err := redis.Integer(arg)
	if n < 0 {
		return 0, redis.Errorf("The %s argument must be >= 0.", name)
	}
	return n, err
}

// settle checks the options against each other and gives Limit its default.
func (t *trimming) settle(c *command.Call, forAdd bool) error {
	switch {
	case t.Limit != 0 && t.thresholdAt == 0:
		return redis.Error("ERR syntax error, LIMIT cannot be used without specifying a trimming strategy")
	case !forAdd && t.thresholdAt == 0:
		return redis.Error("ERR syntax error, XTRIM must be called with a trimming strategy")
	case c.Obeyed():
		t.Limit = 0
	case t.limitGiven && !t.Approximate:
		return redis.Error("ERR syntax error, LIMIT cannot be used without the special ~ option")
	case !t.limitGiven && t.Approximate:
		t.Limit = 100 * cmp.Or(min(c.Limits().StreamNodeMaxEntries, 10000), 100)
	}
	return nil
}

// makeExact rewrites an approximate trim as what it came to, since chunks differ between servers.
func (t *trimming) makeExact(args [][]byte, s *stream.Stream) {
	if !t.Approximate {
		return
	}
	args[t.thresholdAt-1] = []byte("=")
	switch {
	case !t.ByID:
		args[t.thresholdAt] = redis.Digits(int64(s.Len()))
	case s.Len() == 0:
		args[t.thresholdAt] = stream.MaxID.Append(nil)
	default:
		args[t.thresholdAt] = s.FirstID().Append(nil)
	}
}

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

func parseAdd(c *command.Call) (t trimming, idAt int, wanted wantedID, err error) {
	idAt, err = t.parse(c, true)
	if err == nil && idAt < len(c.Args) {
		wanted, err = parseWantedID(c.Args[idAt])
	}
	if err == nil {
		err = t.settle(c, true)
	}
	switch items := len(c.Args) - idAt - 1; {
	case err != nil:
	case items < 2 || items%2 != 0:
		err = c.WrongArity()
	case !wanted.anySeq && wanted.IsZero():
		err = redis.Error("ERR The ID specified in XADD must be greater than 0-0")
	}
	return t, idAt, wanted, err
}

func add(c *command.Call) error {
	t, idAt, wanted, err := parseAdd(c)
	if err != nil {
		return err
	}
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	if !item.Exists() && t.onlyIfExists {
		c.Null()
		return nil
	}
	items, size := c.Args[idAt+1:], 0
	for _, text := range items {
		size += len(text)
	}
	if size > maxEntryBytes {
		return redis.Error("ERR Elements are too large to be stored")
	}
	s := stream.Ensure(item) // no id fails on a new stream
	id, err := wanted.after(s.LastID, c.NowMs())
	if err != nil {
		return err
	}
	s.Append(id, items, c.Limits())
	writeID(c, id)
	c.Changed(item, 1, command.EventStream, "xadd")
	if t.thresholdAt != 0 && s.Trim(t.Trim) > 0 {
		c.Notify(command.EventStream, "xtrim", item.Key())
	}
	if c.Propagating() && (wanted.anySeq || t.Approximate) {
		effect := slices.Clone(c.Args)
		effect[idAt] = id.Append(nil)
		t.makeExact(effect, s)
		c.Propagate(effect...)
	}
	return nil
}

func trimStream(c *command.Call) error {
	var t trimming
	_, err := t.parse(c, false)
	if err != nil {
		return err
	}
	err = t.settle(c, false)
	if err != nil {
		return err
	}
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	removed := 0
	s := stream.Edit(item)
	if s != nil {
		removed = s.Trim(t.Trim)
		if removed > 0 {
			c.Changed(item, removed, command.EventStream, "xtrim")
			effect := slices.Clone(c.Args)
			t.makeExact(effect, s)
			c.Propagate(effect...)
		}
	}
	c.Count(removed)
	return nil
}

func deleteEntries(c *command.Call) error {
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	removed := 0
	s := stream.Edit(item)
	if s != nil {
		ids, err := parseIDs(c.Args[2:])
		if err != nil {
			return err
		}
		for _, id := range ids {
			if s.Delete(id) {
				removed++
			}
		}
	}
	if removed > 0 {
		c.Changed(item, removed, command.EventStream, "xdel")
	}
	c.Count(removed)
	return nil
}

func parseCounters(args [][]byte, last stream.ID) (added int64, maxDeleted stream.ID, err error) {
	for added = -1; len(args) > 0 && err == nil; args = args[min(2, len(args)):] {
		switch {
		case len(args) > 1 && redis.Is(args[0], "entriesadded"):
			added, err = redis.Integer(args[1])
			if added < 0 {
				err = redis.Error("ERR entries_added must be positive")
			}
		case len(args) > 1 && redis.Is(args[0], "maxdeletedid"):
			maxDeleted, err = parseID(args[1], 0)
			if last.Before(maxDeleted) {
				err = redis.Error("ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id")
			}
		default:
			err = redis.ErrSyntax
		}
	}
	return added, maxDeleted, err
}

func setID(c *command.Call) error {
	last, err := parseID(c.Args[2], 0)
	if err != nil {
		return err
	}
	added, maxDeleted, err := parseCounters(c.Args[3:], last)
	if err != nil {
		return err
	}
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	s := stream.Edit(item)
	switch {
	case s == nil:
		return redis.ErrNoSuchKey
	case last.Before(s.MaxDeletedID):
		return redis.Error("ERR The ID specified in XSETID is smaller than current max_deleted_entry_id")
	case last.Before(s.TopID()):
		return redis.Error("ERR The ID specified in XSETID is smaller than the target stream top item")
	case added >= 0 && added < int64(s.Len()):
		return redis.Error("ERR The entries_added specified in XSETID is smaller than the target stream length")
	}
	s.LastID = last
	if added >= 0 {
		s.EntriesAdded = uint64(added)
	}
	if !maxDeleted.IsZero() {
		s.MaxDeletedID = maxDeleted
	}
	c.Dirty(1)
	c.Notify(command.EventStream, "xsetid", item.Key())
	c.OK()
	return nil
}
