package streams

import (
	"cmp"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

// trimming is the options that XADD and XTRIM share.
type trimming struct {
	stream.Trim
	// Where the threshold is among the arguments, or zero if there is no trimming.
	thresholdAt int
	limitGiven  bool
	references  references
}

// parseOption reads one option, if one of these begins there, and returns where the next begins.
func (t *trimming) parseOption(args [][]byte, at int) (next int, err error) {
	arg, more := args[at], at+1 < len(args)
	switch {
	case more && (redis.Is(arg, "maxlen") || redis.Is(arg, "minid")):
		last, err := t.parseThreshold(args, at)
		return last + 1, err
	case more && redis.Is(arg, "limit"):
		t.limitGiven = true
		t.Limit, err = notNegative(args[at+1], "LIMIT")
		return at + 2, err
	case t.references == unstated && referencesNamed(arg) != unstated:
		t.references = referencesNamed(arg)
		return at + 1, nil
	}
	return at, nil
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

// applyByRule trims as the rule for references says, and propagates the outcome in effects of its own.
// It returns how many entries went.
func (t *trimming) applyByRule(c *command.Call, key []byte, s *stream.Stream) (count int) {
	r := newRemoval(s)
	switch t.references {
	case deleteReferences:
		count = s.TrimEach(t.Trim, stream.MaxID, func(id stream.ID) bool {
			r.acknowledge(id, nil)
			return true
		})
	case onlyAcknowledged:
		count = r.trimAcknowledged(t.Trim)
	default:
		count = s.Trim(t.Trim)
	}
	if len(r.deleted) > 0 && c.Obeyed() {
		// XDEL would move the stream's highest deleted id, which the master's trim has not.
		c.Propagate([]byte("XTRIM"), key, []byte("ACKED"), []byte("MAXLEN"), redis.Digits(int64(s.Len())))
		return count
	}
	if count > len(r.deleted) {
		c.Propagate([]byte("XTRIM"), key, []byte("MAXLEN"), redis.Digits(int64(s.Len()+len(r.deleted))))
	}
	if len(r.deleted) > 0 {
		s.NoteDeleted(r.deleted[len(r.deleted)-1])
	}
	r.propagate(c, key)
	return count
}

// trimAcknowledged passes over the entries that a group holds. Those that go from behind one are listed as deleted.
func (r *removal) trimAcknowledged(t stream.Trim) int {
	readByAll := stream.MaxID
	for _, group := range r.groups {
		if group.LastID.Before(readByAll) {
			readByAll = group.LastID
		}
	}
	passedOne := false
	return r.stream.TrimEach(t, readByAll, func(id stream.ID) bool {
		if r.held(id) {
			passedOne = true
			return false
		}
		if passedOne {
			r.deleted = append(r.deleted, id)
		}
		return true
	})
}

func parseTrim(c *command.Call) (t trimming, err error) {
	for at := 2; at < len(c.Args); {
		next, err := t.parseOption(c.Args, at)
		if err != nil {
			return t, err
		}
		if next == at {
			return t, redis.ErrSyntax
		}
		at = next
	}
	err = t.settle(c, false)
	return t, err
}

func trimStream(c *command.Call) error {
	t, err := parseTrim(c)
	if err != nil {
		return err
	}
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err != nil {
		return err
	}
	count := 0
	s := stream.Edit(item)
	switch {
	case s == nil:
	case t.references != unstated:
		count = t.applyByRule(c, item.Key(), s)
	default:
		count = s.Trim(t.Trim)
		if count > 0 {
			effect := slices.Clone(c.Args)
			t.makeExact(effect, s)
			c.Propagate(effect...)
		}
	}
	if count > 0 {
		c.Changed(item, count, command.EventStream, "xtrim")
	}
	c.Count(count)
	return nil
}
