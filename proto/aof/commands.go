package aof

import (
	"strconv"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const elementsPerCommand = 64

// LiveField is an aux field of a base that a running server wrote. If that is empty, so was the
// data, whatever an RDB file beside it holds.
const LiveField = "understudy-live-base"

// AppendSelect appends the command that changes the database.
func AppendSelect(buf []byte, db uint32) []byte {
	return resp.AppendCommand(buf, "SELECT", strconv.FormatUint(uint64(db), 10))
}

// AppendFunction appends the command that loads a library.
func AppendFunction(buf, source []byte) []byte {
	return resp.AppendCommand(buf, "FUNCTION", "LOAD", string(source))
}

// AppendRecord appends the commands that create a key, or add a piece to it.
func AppendRecord(buf []byte, record *pb.Record) []byte {
	switch record.Type {
	case pb.ValueType_VALUE_TYPE_STRING:
		buf = appendElements(buf, "SET", record, 1)
	case pb.ValueType_VALUE_TYPE_LIST:
		buf = appendElements(buf, "RPUSH", record, 1)
	case pb.ValueType_VALUE_TYPE_SET:
		buf = appendElements(buf, "SADD", record, 1)
	case pb.ValueType_VALUE_TYPE_SORTED_SET:
		buf = appendElements(buf, "ZADD", record, 1)
	case pb.ValueType_VALUE_TYPE_HASH:
		buf = appendFieldTimes(appendElements(buf, "HMSET", record, 2), record)
	case pb.ValueType_VALUE_TYPE_STREAM:
		buf = appendStream(buf, record)
	}
	if record.ExpireAtMs != 0 && !record.More {
		buf = resp.AppendCommand(buf, "PEXPIREAT", string(record.Key), decimal(record.ExpireAtMs))
	}
	return buf
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func appendElements(buf []byte, name string, record *pb.Record, itemsPerElement int) []byte {
	var scratch [32]byte
	for items, scores := record.Items, record.Scores; len(items) > 0; {
		n := min(len(items), elementsPerCommand*itemsPerElement)
		buf = resp.AppendBulk(resp.AppendBulk(resp.AppendArray(buf, 2+n+min(n, len(scores))), name), record.Key)
		for _, item := range items[:n] {
			if len(scores) > 0 {
				buf, scores = resp.AppendBulk(buf, resp.AppendDouble(scratch[:0], scores[0])), scores[1:]
			}
			buf = resp.AppendBulk(buf, item)
		}
		items = items[n:]
	}
	return buf
}

// appendFieldTimes gives neighbours with the same expiry time one command.
func appendFieldTimes(buf []byte, record *pb.Record) []byte {
	times := record.FieldExpireAtMs
	for from, to := 0, 0; from < len(times); from = to {
		for to < len(times) && to-from < elementsPerCommand && times[to] == times[from] {
			to++
		}
		if times[from] == 0 {
			continue
		}
		buf = resp.AppendBulk(resp.AppendBulk(resp.AppendArray(buf, 5+to-from), "HPEXPIREAT"), record.Key)
		buf = resp.AppendBulk(resp.AppendBulk(buf, decimal(times[from])), "FIELDS")
		buf = resp.AppendBulk(buf, strconv.Itoa(to-from))
		for i := from; i < to; i++ {
			buf = resp.AppendBulk(buf, record.Items[2*i])
		}
	}
	return buf
}

func idText(ms, sequence uint64) string {
	return strconv.FormatUint(ms, 10) + "-" + strconv.FormatUint(sequence, 10)
}

func showID(id *pb.StreamID) string { return idText(id.GetMs(), id.GetSequence()) }

func appendStream(buf []byte, record *pb.Record) []byte {
	key, state := string(record.Key), record.Stream
	for _, entry := range record.Entries {
		buf = resp.AppendBulk(resp.AppendBulk(resp.AppendArray(buf, 3+len(entry.Items)), "XADD"), key)
		buf = resp.AppendBulk(buf, idText(entry.Ms, entry.Sequence))
		for _, item := range entry.Items {
			buf = resp.AppendBulk(buf, item)
		}
	}
	if state == nil {
		return buf
	}
	if record.Length == 0 {
		// An entry that is trimmed at once leaves an empty stream.
		buf = resp.AppendCommand(buf, "XADD", key, "MAXLEN", "0", "0-1", "x", "y")
	}
	buf = resp.AppendCommand(buf, "XSETID", key, showID(state.LastId),
		"ENTRIESADDED", strconv.FormatUint(state.EntriesAdded, 10), "MAXDELETEDID", showID(state.MaxDeletedId))
	for _, group := range state.Groups {
		name := string(group.Name)
		buf = resp.AppendCommand(buf, "XGROUP", "CREATE", key, name, showID(group.LastId), "ENTRIESREAD", decimal(group.EntriesRead))
		for _, consumer := range group.Consumers {
			buf = resp.AppendCommand(buf, "XGROUP", "CREATECONSUMER", key, name, string(consumer.Name))
		}
		// The second FORCE keeps a pending entry that has been trimmed or deleted.
		for _, pending := range group.Pending {
			buf = resp.AppendCommand(buf, "XCLAIM", key, name, string(group.Consumers[pending.Consumer].Name), "0", showID(pending.Id),
				"TIME", decimal(pending.DeliveredAtMs), "RETRYCOUNT", strconv.FormatUint(pending.DeliveryCount, 10), "JUSTID", "FORCE", "FORCE")
		}
	}
	return appendIdempotency(buf, key, state.Idempotency)
}

func appendIdempotency(buf []byte, key string, state *pb.StreamIdempotency) []byte {
	if state == nil {
		return buf
	}
	buf = resp.AppendCommand(buf, "XCFGSET", key,
		"IDMP-DURATION", strconv.FormatUint(state.DurationSeconds, 10), "IDMP-MAXSIZE", strconv.FormatUint(state.MaxIds, 10))
	for _, producer := range state.Producers {
		for _, receipt := range producer.Receipts {
			buf = resp.AppendCommand(buf, "XIDMPRECORD", key, string(producer.Name), string(receipt.Id), showID(receipt.Entry))
		}
	}
	return buf
}
