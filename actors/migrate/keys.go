package migrate

import (
	"context"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// keySender sends MIGRATE's keys, each as one RESTORE.
type keySender struct {
	*transfer
	encoder rdb.Encoder
	began   time.Time
	// answered says that the other server has replied to something.
	answered bool
}

func (t *transfer) sendKeys(ctx context.Context) error {
	s := &keySender{transfer: t, began: time.Now()}
	s.encoder.Compress = t.open.Restore.Compress
	keys, err := s.gather(ctx)
	if err != nil {
		return err
	}
	reused := t.client != nil
	err = s.deliver(ctx, keys)
	// The other side may have closed a kept connection meanwhile.
	if err != nil && reused && !s.answered && !errors.Is(err, os.ErrDeadlineExceeded) && ctx.Err() == nil {
		_ = t.client.Close()
		t.client = nil
		err = s.deliver(ctx, keys)
	}
	return err
}

// gather keeps the batches' records, and joins the pieces of each value.
func (s *keySender) gather(ctx context.Context) (keys []*pb.Record, err error) {
	s.ended.FailedStep = "writing to"
	open := map[uint64]*pb.Record{}
	for {
		batch, err := s.nextBatch(ctx)
		if err != nil {
			return nil, err
		}
		for _, record := range batch.Records.GetRecords() {
			whole := open[record.SplitId]
			if whole != nil {
				join(whole, record)
				continue
			}
			keys = append(keys, record)
			if record.More {
				open[record.SplitId] = record
				makeRoom(record)
			}
		}
		if batch.Mark == pb.TransferMark_TRANSFER_MARK_END {
			return keys, nil
		}
		s.system.SendTo(tree.Keyspace, &pb.TransferBatch{Id: batch.Id})
	}
}

// makeRoom sizes a value's lists once. A copy of millions of items can't be interrupted, and holds up
// the whole process if the collector is waiting to start.
func makeRoom(first *pb.Record) {
	length := int(first.Length)
	switch first.Type {
	case pb.ValueType_VALUE_TYPE_STREAM:
		first.Entries = slices.Grow(first.Entries, length)
	case pb.ValueType_VALUE_TYPE_HASH:
		first.Items = slices.Grow(first.Items, 2*length)
	case pb.ValueType_VALUE_TYPE_SORTED_SET:
		first.Items, first.Scores = slices.Grow(first.Items, length), slices.Grow(first.Scores, length)
	default:
		first.Items = slices.Grow(first.Items, length)
	}
}

// roomFor estimates a payload's size from above, for the same reason.
func roomFor(record *pb.Record) int {
	const lengthBytes, numberBytes = 5, 9
	size := numberBytes * (len(record.Scores) + len(record.FieldExpireAtMs))
	for _, item := range record.Items {
		size += lengthBytes + len(item)
	}
	return size
}

func join(whole, piece *pb.Record) {
	whole.Items = append(whole.Items, piece.Items...)
	whole.Scores = append(whole.Scores, piece.Scores...)
	whole.Entries = append(whole.Entries, piece.Entries...)
	whole.FieldExpireAtMs = append(whole.FieldExpireAtMs, piece.FieldExpireAtMs...)
	whole.Stream, whole.More = piece.Stream, piece.More
}

func (s *keySender) deliver(ctx context.Context, keys []*pb.Record) error {
	if s.client == nil {
		err := s.connect(ctx)
		if err != nil {
			return err
		}
	}
	defer closeOnCancel(ctx, s.client.Conn)()
	s.client.Timeout = s.timeout()
	err := s.greet()
	if err != nil {
		return err
	}
	unread, err := s.restore(keys, pb.RdbDialect_RDB_DIALECT_REDIS)
	if err == nil && len(unread) > 0 {
		// A server that does not read Redis's newer format may read Valkey's.
		_, err = s.restore(unread, pb.RdbDialect_RDB_DIALECT_VALKEY)
	}
	return err
}

// greet waits for its answers. A refused AUTH or SELECT would not stop the commands behind it, which
// would then land in the wrong database.
func (s *keySender) greet() (err error) {
	if len(s.open.Credentials) > 0 {
		err = s.ask(append([]string{"AUTH"}, s.open.Credentials...)...)
	}
	db := s.open.Restore.Db
	if err == nil && (db != s.selected || len(s.open.Credentials) > 0) {
		err = s.ask("SELECT", strconv.FormatInt(db, 10))
	}
	if err == nil {
		s.selected = db
	}
	s.answered = errors.Is(err, errRefused)
	return err
}

// restore returns the keys that were refused for their format, if another dialect is left to try.
func (s *keySender) restore(keys []*pb.Record, dialect pb.RdbDialect) (unread []*pb.Record, err error) {
	err = s.writeRestores(keys, dialect)
	if err != nil {
		return nil, err
	}
	for _, record := range keys {
		refusal, err := s.receive()
		if err != nil {
			return nil, err
		}
		s.answered = true
		ofFormat := strings.Contains(refusal, "payload version") || strings.Contains(refusal, "Bad data format")
		switch {
		case refusal == "":
			s.ended.Restored = append(s.ended.Restored, record.Key)
		case ofFormat && dialect == pb.RdbDialect_RDB_DIALECT_REDIS && rdb.FeaturesOf(record) != nil:
			unread = append(unread, record)
		default:
			s.noteRefusal(refusal)
		}
	}
	return unread, nil
}

func (s *keySender) writeRestores(keys []*pb.Record, dialect pb.RdbDialect) (err error) {
	how, name := s.open.Restore, []byte("RESTORE")
	if how.Asking {
		name = []byte("RESTORE-ASKING")
	}
	var commands, payload []byte
	for i, record := range keys {
		s.encoder.Version = rdb.VersionFor(rdb.FeaturesOf(record), dialect)
		payload, err = s.encoder.AppendPayload(slices.Grow(payload[:0], roomFor(record)), record)
		if err != nil {
			return err
		}
		var ttl int64
		if record.ExpireAtMs != 0 {
			ttl = max(record.ExpireAtMs-how.NowMs-time.Since(s.began).Milliseconds(), 1)
		}
		command := [][]byte{name, record.Key, strconv.AppendInt(nil, ttl, 10), payload}
		if how.Replace {
			command = append(command, []byte("REPLACE"))
		}
		commands = resp.AppendCommand(commands, command...)
		if len(commands) < writeBytes && i < len(keys)-1 {
			continue
		}
		err = s.write(commands)
		if err != nil {
			return err
		}
		commands = commands[:0]
	}
	return nil
}
