package loader

import (
	"fmt"
	"slices"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	maxRememberedExpiries = 100_000
	maxLoggedErrors       = 10
)

// importer is the part of a load that applies batches.
type importer struct {
	slotLedger      string
	sources         [][]byte
	compiled        int
	loaded, skipped int64
	// dropped names the first of the expired keys, for replicas that still have them.
	dropped []droppedKey
	// inValue says that the next record continues a value, which skipping says was dropped.
	inValue, skipping bool
	client            *engine.Client
	commandErrors     int
	keys              [][]byte
}

type droppedKey struct {
	db  int
	key []byte
}

func (l *load) apply(batch *pb.LoadBatch) error {
	if batch.First {
		l.closeClient()
	}
	l.noteLedger(batch.SlotLedger)
	l.sources = append(l.sources, batch.Functions...)
	// Commands that follow may use the libraries of a preamble.
	if l.staged == nil && l.compiled < len(l.sources) {
		compile := l.functions.Compile
		if l.order.Merge {
			compile = l.functions.CompileMerging
		}
		libraries, err := compile(append(slices.Clone(l.functions.Sources()), l.sources[l.compiled:]...))
		if err != nil {
			return fmt.Errorf("can't load a function library of %s: %s", batch.File, l.e.ErrorForLog(err))
		}
		l.functions.Swap(libraries)
		l.compiled = len(l.sources)
	}
	err := l.importRecords(batch)
	if err != nil {
		return err
	}
	return l.runCommands(batch)
}

// noteLedger takes an RDB's ledger of slots. That of staged data waits with it, and data that is
// added to other data has no say.
func (l *load) noteLedger(text string) {
	if text == "" || text == l.slotLedger {
		return
	}
	l.slotLedger = text
	if l.staged == nil && l.order.Target != pb.LoadTarget_LOAD_TARGET_ADD {
		l.e.AdoptLedger(text)
	}
}

func (l *load) importRecords(batch *pb.LoadBatch) error {
	e, records := l.e, batch.Records.Records
	var item store.Item
	for i, record := range records {
		if int(record.Db) >= len(e.Databases()) {
			return fmt.Errorf("%s has keys in database %d, but the databases directive allows only %d", batch.File, record.Db, len(e.Databases()))
		}
		db := e.Databases()[record.Db].Data
		if l.staged != nil {
			db = l.staged[record.Db]
		}
		if i%store.PrefetchBatch == 0 {
			l.prefetch(db, records[i:min(len(records), i+store.PrefetchBatch)])
		}
		err := l.importRecord(db, record, &item)
		if err != nil {
			return fmt.Errorf("%s: the key %s at offset %d: %w", batch.File, rdb.QuoteKey(record.Key), batch.Offsets[i], err)
		}
	}
	return nil
}

func (l *load) prefetch(db *store.DB, records []*pb.Record) {
	l.keys = l.keys[:0]
	for _, record := range records {
		l.keys = append(l.keys, record.Key)
	}
	db.Prefetch(l.keys, 1)
}

func (l *load) importRecord(db *store.DB, record *pb.Record, item *store.Item) error {
	first := !l.inValue
	l.inValue = record.More
	if first {
		l.skipping = l.dropExpired && record.ExpireAtMs != 0 && record.ExpireAtMs < l.progress.BeganAtMs
	}
	switch {
	case l.skipping && first:
		l.skipped++
		if len(l.dropped) < maxRememberedExpiries {
			l.dropped = append(l.dropped, droppedKey{int(record.Db), slices.Clone(record.Key)})
		}
		return nil
	case l.skipping:
		return nil
	}
	db.Find(record.Key, item)
	if first {
		if item.Exists() && !l.order.Merge {
			return fmt.Errorf("%w: a duplicate key", rdb.ErrCorrupt)
		}
		item.Delete()
		l.loaded++
	}
	return item.Import(record)
}

func (l *load) runCommands(batch *pb.LoadBatch) error {
	e, args := l.e, batch.Commands.Args
	ahead := store.Lookahead{Args: args, Counts: batch.Commands.ArgCounts}
	for i, count := range batch.Commands.ArgCounts {
		if l.client == nil {
			l.client = e.NewClient(engine.Loader)
		}
		ahead.Step(l.client.DB.Data)
		command := args[:count:count]
		args = args[count:]
		err := e.Execute(l.client, command)
		inside := l.client.TakeFailure()
		if err == nil && inside != nil && engine.NotUnderstood(inside.Err) {
			command, err = [][]byte{[]byte(inside.Name)}, inside.Err
		}
		if err != nil {
			fatal := l.judge(command, err, fmt.Sprintf("in the AOF file %s at offset %d", batch.File, batch.Offsets[i]))
			if fatal != nil {
				return fatal
			}
		}
	}
	return nil
}

// judge refuses a log whose commands would be lost or would land in the wrong database. Other
// errors, as in Redis, may have been errors the first time too.
func (l *load) judge(command [][]byte, err error, where string) error {
	e, name := l.e, command[0][:min(len(command[0]), 64)]
	spec := e.Commands.Named(string(name))
	if spec == nil {
		spec, _ = e.Commands.Find(command)
	}
	switch {
	case spec == nil:
		quoted := rdb.QuoteKey(name)
		return fmt.Errorf("this server has no command '%s', which is %s; check rename-command, or take it out of the file", quoted[1:len(quoted)-1], where)
	case spec.Name == "select" || spec.Name == "exec" || spec.Name == "restore" || spec.Name == "function":
		return fmt.Errorf("%s failed %s: %s", spec.Name, where, e.ErrorForLog(err))
	case engine.NotUnderstood(err):
		return fmt.Errorf("this server does not understand the %s that is %s (%s); upgrade it, or take that command out of the file", spec.Name, where, e.ErrorForLog(err))
	}
	l.commandErrors++
	if l.commandErrors <= maxLoggedErrors {
		e.Log.Warn(fmt.Sprintf("The command %s failed %s: %s", spec.Name, where, e.ErrorForLog(err)))
	}
	return nil
}

// closeClient ends a file: the next starts in database 0, outside any transaction.
func (l *load) closeClient() {
	if l.client != nil {
		l.e.CloseClient(l.client)
		l.client = nil
	}
}
