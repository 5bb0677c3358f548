package command

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Database is a numbered database. Clients watch and wait on the number, while the data may be
// flushed or swapped.
type Database struct {
	Index int
	Data  *store.DB
}

// Data is the keyspace as one call sees it. The engine implements it.
type Data interface {
	// Find looks a key up in any database. An expired key is missing.
	Find(db *Database, key []byte, how Lookup) *store.Item
	// Expired reports whether a key with this expiry time is gone for this call.
	Expired(expireAtMs int64) bool
	// AlreadyPast reports whether an expiry time deletes its key at once. A replica and a log being
	// loaded store it instead, since the deletion follows in their stream.
	AlreadyPast(expireAtMs int64) bool
	// NowMs returns the Unix time, which stands still during a transaction or script.
	NowMs() int64
	// Settings must not be kept or changed.
	Settings() *pb.Settings

	Databases() []*Database
	// Flush empties databases and returns how many keys they had. Unless lazy, it frees them too.
	Flush(lazy bool, dbs ...*Database) (removed int)
	// FlushedAll follows FLUSHALL, which also empties the files. It may suspend the call.
	FlushedAll()
	// Swap exchanges the data of two databases.
	Swap(a, b *Database)
	// NewDB returns a database that no client sees, to build values in.
	NewDB() *store.DB

	// Modified and CountChanges do the work of Call.Changed and Call.Dirty, which handlers use.
	Modified(db *Database, item *store.Item, changes int, class EventClass, event string)
	CountChanges(changes int)
	// FieldsExpired reports and propagates the removal of expired fields, and deletes a hash that has none left.
	FieldsExpired(db *Database, item *store.Item, fields [][]byte, left int)
	// CountExpiredFields is for fields that a command has deleted by giving them a past time.
	CountExpiredFields(count int)
	// SignalReady has the clients that wait on a key look at it again, though it has not changed.
	SignalReady(db *Database, key []byte)
	// NotifyIn sends a key event, if its class is wanted.
	NotifyIn(db *Database, class EventClass, event string, key []byte)
	// NotifyOverwritten does the work of Call.Overwrote.
	NotifyOverwritten(db *Database, item *store.Item, was store.Kind)
	// Reaffirm is for a reply that vouches for an earlier write. The gate and WAIT then treat all writes
	// so far as this client's.
	Reaffirm()
	// Effects returns the list of the unit under way, or nil if nothing consumes effects.
	Effects() *EffectList

	// Obeyed reports whether the command comes from the master or the AOF, and so must not be refused.
	Obeyed() bool
	InScript() bool
	// MayReadAllKeys reports whether the caller's user may read keys that the command does not name.
	MayReadAllKeys() bool
	// Overflowing reports that the reply has passed the client's hard output limit, which closes the
	// client. A command whose reply has no natural bound checks it as it goes, and stops.
	Overflowing() bool
	// CanWait reports whether the command may wait. In a transaction or script it must answer at once.
	CanWait() bool
	// WaitForKeys leaves the client waiting. The command then returns nil without having written a reply.
	WaitForKeys(why Wait) error
	// Ship sends keys to another server, and ends the command. No client changes them meanwhile. All
	// clients may have to wait for that, so the command needs the Suspends flag.
	Ship(what Shipment) error
	// Prepare leaves the client waiting for long work, and ends the command. It needs CanWait.
	Prepare(work Preparation) error
}

// Shipment is keys for another server.
type Shipment struct {
	Open *pb.TransferOpen
	// Keys are present and distinct, and Bytes is the memory that they take.
	Keys  [][]byte
	Bytes int
	// Finish is the rest of the command. It may get another call, even if the client has gone.
	Finish func(c *Call, ended *pb.TransferEnded) error
}

// Preparation is work that no client sees, done in steps between other commands.
type Preparation struct {
	// Step gets a lasting copy of the command's arguments, and should take well under a millisecond.
	Step func(args [][]byte) (done bool)
	// Finish is the rest of the command, unless that has been refused or its client has gone.
	Finish func(c *Call) error
	// Release comes last in any case.
	Release func()
}

// Wait describes what a blocking command waits for. When one of Keys changes and holds a value of
// Kind, the command runs again. If it waits again it keeps its turn and its deadline.
type Wait struct {
	// DeadlineMs is a Unix time, or zero for none. At the deadline the reply is a null array.
	DeadlineMs int64
	Keys       [][]byte
	Kind       store.Kind
	// EvenIfGone runs it again also when the key is missing or of another kind.
	EvenIfGone bool
	// RetryAtMs is a Unix time at which it runs again though nothing has changed, or zero.
	RetryAtMs int64
}

// Limits returns the keyspace settings.
func (c *Call) Limits() *pb.KeyspaceSettings { return c.Settings().Keyspace }

// InCluster reports whether the server is a node of a cluster.
func (c *Call) InCluster() bool { return c.Settings().Cluster.GetEnabled() }

// MaxStringBytes returns the longest string that the command may build.
func (c *Call) MaxStringBytes() int64 {
	if c.Obeyed() {
		return store.MaxStringBytes
	}
	return min(c.Settings().Network.ProtoMaxBulkLen, store.MaxStringBytes)
}

// Database returns the database of a number, or nil.
func (c *Call) Database(index int64) *Database {
	all := c.Databases()
	if index < 0 || index >= int64(len(all)) {
		return nil
	}
	return all[index]
}
