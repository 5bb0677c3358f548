package snapshot

import (
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const noDB = -1

// commandFormat writes an AOF base as checksummed commands. Pieces need no reordering here.
type commandFormat struct {
	request               *pb.SnapshotBegin
	write                 func([]byte) error
	framer                aof.Framer
	annotations, commands []byte
	size, db              int64
}

func newCommandFormat(request *pb.SnapshotBegin, write func([]byte) error) *commandFormat {
	f := &commandFormat{request: request, write: write, db: noDB}
	slotLedger := rdb.AuxValue(request.Aux, ledger.AuxField)
	if slotLedger != "" {
		f.commands = resp.AppendCommand(f.commands, ledger.Command(slotLedger)...)
	}
	for _, source := range request.Functions {
		f.commands = aof.AppendFunction(f.commands, source)
	}
	return f
}

func (f *commandFormat) add(record *pb.Record) error {
	if f.db != int64(record.Db) {
		f.commands, f.db = aof.AppendSelect(f.commands, record.Db), int64(record.Db)
	}
	f.commands = aof.AppendRecord(f.commands, record)
	if len(f.commands) < chunkBytes {
		return nil
	}
	return f.flush()
}

func (f *commandFormat) flush() error { return f.writeBatch(nil) }

// finish adds the position, which only the whole file stands at.
func (f *commandFormat) finish() error {
	// This format has no aux fields, but any command shows that the log has been in use.
	if f.db == noDB && rdb.AuxValue(f.request.Aux, aof.LiveField) != "" {
		f.commands = aof.AppendSelect(f.commands, 0)
	}
	return f.writeBatch(f.request.Position)
}

func (f *commandFormat) writeBatch(position *pb.DataPosition) error {
	f.annotations = f.framer.AppendAnnotations(f.annotations[:0], f.size, f.commands, position, f.request.TimestampSeconds)
	commands := f.commands
	f.size, f.commands = f.size+int64(len(f.annotations)+len(commands)), emptiedBuffer(commands)
	err := f.write(f.annotations)
	if err != nil {
		return err
	}
	return f.write(commands)
}

// emptiedBuffer lets go of a buffer that one large value has grown.
func emptiedBuffer(buffer []byte) []byte {
	if cap(buffer) > 8*chunkBytes {
		return nil
	}
	return buffer[:0]
}
