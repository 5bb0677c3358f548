package persistence

import pb "github.com/understudy-db/understudy/proto/understudy/v1"

// Hooks are set by the features that build on persistence, when they are installed.
type Hooks struct {
	// Position fills in where the data stands now. It is asked between commands, at the instant of
	// every snapshot and for every AOF batch, so it must not allocate.
	Position func(*pb.DataPosition)
	// Started runs once the files are loaded, before the node hears Ready. The position is never
	// nil, and its ReplicationId is empty unless the data stands exactly there.
	Started []func(*pb.DataPosition)
	// LogAdvanced follows every change of LogState.
	LogAdvanced []func()
	// Gathers may put off the next batch for the AOF, to have it grow. It is asked after every message.
	Gathers func() bool
	// Logged sees every batch on its way to the AOF actor, and must copy what it keeps.
	Logged func(*pb.LogAppend)
	// LogInterrupted says that the batches to come no longer follow from those so far: the AOF was
	// turned off, or a load has replaced the data.
	LogInterrupted func()
	// LogCut runs at the instant of a snapshot that cuts the log, before its requester hears of it.
	LogCut func()
	// FlushStream sends the stream's bytes so far, ahead of a SnapshotTaken for a replica.
	FlushStream func()
	// DelayShutdown is asked before a shutdown without NOW. It returns nil to let it go on at once.
	// Otherwise it calls proceed later, and release runs if the shutdown is aborted or fails.
	DelayShutdown func(proceed func()) (release func())
}

// SnapshotRequest asks for the data as of one instant, as an RDB.
type SnapshotRequest struct {
	// StreamTo is the actor that gets pb.SnapshotBytes. Without it the snapshot goes to the file at
	// Path, and without that to the RDB file, as a BGSAVE does.
	StreamTo, Path string
	// NoKeys and NoFunctions leave those out.
	NoKeys, NoFunctions bool
	// Began runs at the instant, between commands, and returns aux fields beyond the position.
	Began func() []*pb.AuxField
	// Done runs once, unless Cancel comes first. After a failure Began may not have run.
	Done func(error)
	// Strained, if set, is called whenever writers begin to wait for the sink.
	Strained func()
}

// LoadMode says what clients see while an RDB arrives.
type LoadMode int

// The modes. In all of them the old data stays until the new is complete.
const (
	// LoadViaDisk serves the old data while the bytes go to a file, answers LOADING while it reads
	// that, and keeps it as the RDB file.
	LoadViaDisk LoadMode = iota
	// LoadBlocking answers LOADING from the start.
	LoadBlocking
	// LoadAsync serves the old data throughout.
	LoadAsync
)

// LoadRequest asks for the dataset to be replaced by an RDB that arrives as pb.LoadBytes.
type LoadRequest struct {
	Mode LoadMode
	// Accept, if set, may refuse a complete and verified RDB just before it replaces the data.
	Accept func(Loaded) error
	// Done runs once, unless Cancel comes first. With no error the data has just been replaced, and
	// the AOF rewrite begins after Done returns.
	Done func(Loaded, error)
}

// Loaded is what an RDB said about itself.
type Loaded struct {
	// Position is never nil.
	Position *pb.DataPosition
	Aux      []*pb.AuxField
}

// LogState says how far the AOF has got, in terms of Effects.Sequence.
type LogState struct {
	// Enabled is appendonly. Whole is false until the files on disk hold the whole dataset, and
	// meanwhile the numbers stand still.
	Enabled, Whole  bool
	Written, Synced uint64
}
