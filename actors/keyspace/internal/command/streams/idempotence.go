package streams

import (
	"cmp"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/zeebo/xxh3"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/stream"
)

// Each XADD frees this many outdated ids at most. It adds one at most, so they cannot pile up.
const forgottenPerAdd = 32

// idempotence is XADD's IDMP or IDMPAUTO.
type idempotence struct {
	// id is the producer's for the entry. If automatic, it follows from the entry's content.
	producer, id []byte
	automatic    bool
}

func (i *idempotence) given() bool { return i.producer != nil }

// idempotenceLength returns how many arguments the option at the start of args takes, or zero if it is another.
func idempotenceLength(args [][]byte) int {
	switch {
	case len(args) > 2 && redis.Is(args[0], "idmp"):
		return 3
	case len(args) > 1 && redis.Is(args[0], "idmpauto"):
		return 2
	}
	return 0
}

func (i *idempotence) parse(option [][]byte) error {
	automatic := len(option) == 2
	switch {
	case i.given():
		return redis.Error("ERR syntax error, IDMP/IDMPAUTO specified multiple times")
	case automatic && len(option[1]) == 0:
		return redis.Error("ERR syntax error, IDMPAUTO requires a non-empty producer ID")
	case len(option[1]) == 0:
		return redis.Error("ERR syntax error, IDMP requires a non-empty producer ID")
	case !automatic && len(option[2]) == 0:
		return redis.Error("ERR syntax error, IDMP requires a non-empty idempotent ID")
	}
	i.producer, i.automatic = option[1], automatic
	if !automatic {
		i.id = option[2]
	}
	return nil
}

// contentID is IDMPAUTO's id for an entry, the same in any order of its fields. It must equal Redis's,
// since ids travel in snapshots.
func contentID(items [][]byte) []byte {
	var sum, xor xxh3.Uint128
	var pair []byte
	for ; len(items) > 0; items = items[2:] {
		pair = binary.LittleEndian.AppendUint64(append(pair[:0], items[0]...), uint64(len(items[0])))
		pair = append(pair, items[1]...)
		hash := xxh3.Hash128(pair)
		sum = xxh3.Uint128{Lo: sum.Lo + hash.Lo, Hi: sum.Hi + hash.Hi}
		xor = xxh3.Uint128{Lo: xor.Lo ^ hash.Lo, Hi: xor.Hi ^ hash.Hi}
	}
	id := binary.LittleEndian.AppendUint64(nil, sum.Lo^bits.RotateLeft64(xor.Hi, 1))
	return binary.LittleEndian.AppendUint64(id, sum.Hi^bits.RotateLeft64(xor.Lo, 1))
}

// answerRetry replies to an XADD that must add nothing, and reports whether this is one. A master's
// word counts for more than what is remembered here: Redis sends a retry with "*", and a new entry with its id.
func (i *idempotence) answerRetry(c *command.Call, s *stream.Stream, wanted wantedID) bool {
	var entry stream.ID
	var found bool
	if s != nil && s.Idempotent() {
		entry, found = s.Producers().Find(i.producer, i.id, c.NowMs())
	}
	isRetry := found
	if c.Obeyed() {
		isRetry = wanted.anyMs
	}
	if !isRetry {
		return false
	}
	if s != nil && s.Idempotent() {
		s.Producers().Duplicates++
	}
	c.Reaffirm()
	writeID(c, entry)
	return true
}

func existingStream(c *command.Call) (*store.Item, error) {
	item, err := c.WriteAs(c.Args[1], store.Stream)
	if err == nil && !item.Exists() {
		return nil, redis.ErrNoSuchKey
	}
	return item, err
}

// parseWindow leaves at zero what is not given.
func parseWindow(args [][]byte) (window stream.Window, err error) {
	if len(args) == 0 {
		return window, redis.Error("ERR At least one parameter must be specified")
	}
	for ; len(args) > 0 && err == nil; args = args[min(2, len(args)):] {
		switch {
		case len(args) > 1 && redis.Is(args[0], "idmp-duration"):
			err = parseLimit(&window.Seconds, args[1], "IDMP-DURATION", stream.MaxWindowSeconds, "seconds")
		case len(args) > 1 && redis.Is(args[0], "idmp-maxsize"):
			err = parseLimit(&window.IDs, args[1], "IDMP-MAXSIZE", stream.MaxIDsPerProducer, "entries")
		default:
			err = redis.ErrSyntax
		}
	}
	return window, err
}

func parseLimit(limit *int64, arg []byte, name string, highest int64, unit string) (err error) {
	if *limit != 0 {
		return redis.Errorf("%s specified multiple times", name)
	}
	*limit, err = redis.Integer(arg)
	if err == nil && (*limit < 1 || *limit > highest) {
		return redis.Errorf("%s must be between 1 and %d %s", name, highest, unit)
	}
	return err
}

func configure(c *command.Call) error {
	item, err := existingStream(c)
	if err != nil {
		return err
	}
	window, err := parseWindow(c.Args[2:])
	if err != nil {
		return err
	}
	isFirstUse := !stream.Of(item).Idempotent()
	producers := stream.EnsureProducers(item)
	window = stream.Window{Seconds: cmp.Or(window.Seconds, producers.Window.Seconds), IDs: cmp.Or(window.IDs, producers.Window.IDs)}
	if isFirstUse || window != producers.Window {
		producers.SetWindow(window)
		c.Dirty(1)
		// Both limits, since a replica's defaults may differ.
		c.Propagate([]byte("XCFGSET"), item.Key(), []byte("IDMP-DURATION"), redis.Digits(window.Seconds), []byte("IDMP-MAXSIZE"), redis.Digits(window.IDs))
	}
	c.OK()
	return nil
}

func recordID(c *command.Call) error {
	producer, id := c.Args[2], c.Args[3]
	entry, err := parseID(c.Args[4], 0)
	switch {
	case err != nil:
		return err
	case len(producer) == 0:
		return redis.Error("ERR producer ID must be non-empty")
	case len(id) == 0:
		return redis.Error("ERR idempotent ID must be non-empty")
	}
	item, err := existingStream(c)
	if err != nil {
		return err
	}
	// An id outlives its entry, so a rewritten log may name one that is gone.
	if !c.Obeyed() && !stream.Of(item).Has(entry) {
		return redis.Error("ERR No such message in stream")
	}
	producers := stream.EnsureProducers(item)
	known, found := producers.Find(producer, id, c.NowMs())
	if found && known != entry && !c.Obeyed() {
		return redis.Error("ERR IID already exists for this producer with a different stream ID")
	}
	if !found || known != entry {
		producers.Remember(producer, id, entry)
		c.Dirty(1)
	}
	c.OK()
	return nil
}

const producerFields = 6

func describeProducers(c *command.Call, producers *stream.Producers) {
	// Outdated ids count for nothing, so freeing them changes no snapshot's meaning.
	producers.ForgetOutdated(c.NowMs(), math.MaxInt)
	names, ids := producers.Len()
	named(c, "idmp-duration").Int(producers.Window.Seconds)
	named(c, "idmp-maxsize").Int(producers.Window.IDs)
	named(c, "pids-tracked").Count(names)
	named(c, "iids-tracked").Count(ids)
	named(c, "iids-added").Int(int64(producers.Added))
	named(c, "iids-duplicates").Int(int64(producers.Duplicates))
}
