// Package voter is the quorum actor's pure core: a message and the time go in, messages come out.
// It is the host of a quorum.Node, whose log is the keyspace's stream and whose role is the
// replication actor's.
//
// Both carry out orders some time later, which gives three contracts. A fence counts only once the
// promise is synced and every order has settled. A term's first entry is appended only once the
// server's stream has its new name. A sync counts only once the mark that covers it is written.
package voter

import (
	"fmt"
	"log/slog"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Shell is the core's way out. None of its methods calls the core back.
type Shell interface {
	Send(path string, message proto.Message)
	Log(level slog.Level, format string, args ...any)
	NewID() string
}

// Found is what the voter's files said at the start.
type Found struct {
	Promise quorum.Promise
	Mark    quorum.Mark
	// HasLog says that there was an AOF.
	HasLog bool
}

// Voter is one server's part in its group.
type Voter struct {
	Shell
	settings *pb.Settings
	found    Found
	now      int64

	// node is nil until the data is loaded.
	node *quorum.Node
	// offset is the end of the log as last heard. It is exact whenever the log stands still.
	offset  int64
	entries entryCache
	// The last order to the replication actor, and the last that has settled.
	ordered, settled uint64

	files    files
	master   master
	replica  replica
	standing standing
	shard    shard
	// greetings has the open connections of the servers that have asked to follow this one.
	greetings map[uint64]*greeting
	// answers wait for the orders that their commands have caused.
	answers []pendingAnswer
	told    told
}

// New returns a voter that waits for pb.DataLoaded.
func New(shell Shell, settings *pb.Settings, found Found) *Voter {
	return &Voter{Shell: shell, settings: settings, found: found, greetings: map[uint64]*greeting{}}
}

// Receive takes a message at a time on the process's steady clock. A pb.Tick is due every beat.
func (v *Voter) Receive(nowMs int64, message proto.Message) {
	v.now = nowMs
	switch message := message.(type) {
	case *pb.Reconfigure:
		v.settings = message.Settings
		if v.node != nil {
			v.advance()
		}
	case *pb.DiskState:
		v.files.noteLog(nowMs, message)
	case *pb.DataLoaded:
		v.start(message.Position)
	case *pb.Referral:
		v.command(message)
	default:
		if v.node != nil {
			v.dispatch(message)
		}
	}
	if v.node == nil {
		return
	}
	// The keyspace has the view before it has an answer that depends on it.
	v.writeFiles()
	v.report()
	v.sendAnswers()
}

func (v *Voter) dispatch(message proto.Message) {
	switch message := message.(type) {
	case *pb.CommitProgress:
		v.progressed(message)
	case *pb.VoterAck:
		v.acknowledge(message)
	case *pb.VoterFilesWrite:
		v.filesWritten(message)
	case *pb.VoterEntry:
		v.applied(message.Entry)
	case *pb.VoterSettled:
		v.orderSettled(message)
	case *pb.VoterDemoted:
		v.node.Resign(v.now, "it was told to follow another")
	case *pb.VoterConsult:
		v.observe(message.Point)
		v.Send(tree.Replication, &pb.VoterStatus{Session: message.Session, Status: v.status().String()})
	case *pb.VoterVetMaster:
		v.vetMaster(message)
	case *pb.VoterVetSnapshot:
		v.vetSnapshot(message)
	case *pb.ShardOrder:
		v.obeyShard(message)
	case *pb.VoterFacts:
		v.replica.hearsMaster = message.HearsMaster
	case *pb.ConnectionClosed:
		delete(v.greetings, message.Connection)
	case *pb.Tick:
		v.told.stale = true
		v.expireAnswers()
	}
}

func (v *Voter) status() quorum.Status { return v.node.Status(v.now) }

func (v *Voter) timeoutMs() int64 { return v.settings.Replication.DurabilityTimeout }

func (v *Voter) isReplica() bool { return v.settings.Replication.MasterHost != "" }

func (v *Voter) warn(format string, args ...any)   { v.Log(slog.LevelWarn, format, args...) }
func (v *Voter) notice(format string, args ...any) { v.Log(slog.LevelInfo, format, args...) }

// Summary is a few words for the actor tree.
func (v *Voter) Summary() string {
	if v.node == nil {
		return ""
	}
	log := v.node.Log()
	return fmt.Sprintf("epoch %d, %d voters", log.Epoch, len(log.Voters))
}

func (v *Voter) start(at *pb.DataPosition) {
	if v.node != nil {
		return
	}
	v.node = v.restart(at)
	switch {
	case v.inCluster():
		v.expectElection()
	case v.isReplica():
	case v.node.Group() == "":
		v.node.Found(v.now)
	default:
		v.standUnasked()
		if !v.node.Short() {
			v.notice("This server was a master, and waits for a majority of the voters to elect it again.")
			v.standing.expectedUntil = v.now + quorum.LeaseMs + v.timeoutMs()
		}
	}
}

// restart keeps the node's id if it knows all that the id has vouched for: by its mark, or else
// by a log that is whole.
func (v *Voter) restart(at *pb.DataPosition) *quorum.Node {
	promise, mark := v.found.Promise, v.found.Mark
	stored, stamp := position.FromFiles(at), position.ParseStamp(at.GetLineage())
	v.offset = stored.Offset
	log, err := quorum.ParseEntry(stamp.Entry)
	inGroup := err == nil && stored.Exact && promise.ID != "" && log.Group == promise.Group
	// A group that has never served has acknowledged nothing, and a restore is meant to go back.
	marked := mark.Entry.Formed() && !stored.Restored
	if !marked {
		mark = quorum.Mark{}
	}
	whole := inGroup && v.found.HasLog && stamp.Node == promise.ID
	if !marked && !whole {
		if stamp.Entry != "" || promise.ID != "" {
			v.warn("This server's files do not show what it had acknowledged as a voter, so it starts as a new node.")
		}
		if promise.ID != "" {
			v.files.discard()
		}
		return quorum.New(v, v.NewID())
	}
	if !inGroup {
		log = quorum.Entry{}
	}
	v.files.markedEntry = mark.Entry.String()
	node := quorum.Restart(v.now, v, promise, log, mark)
	if node.Short() {
		v.warn("The AOF has lost writes that this server had acknowledged: it had synced up to offset %d of epoch %d. "+
			"It votes only for a server that has them, and can't be the master until it has fetched them from one.", mark.Offset, mark.Entry.Epoch)
	}
	return node
}

// entryCache spares the parsing of the same entry with each commit.
type entryCache struct {
	text  string
	entry quorum.Entry
}

// parse returns the zero entry for a text that cannot be read.
func (c *entryCache) parse(text string) quorum.Entry {
	if text != c.text {
		c.text = text
		c.entry, _ = quorum.ParseEntry(text)
	}
	return c.entry
}

// observe takes a point at which the log stands still.
func (v *Voter) observe(point *pb.StreamPoint) {
	v.offset = point.GetOffset()
	v.applied(point.GetEntry())
}

func (v *Voter) applied(entry string) {
	before := v.node.Log().String()
	v.node.Applied(v.entries.parse(entry))
	log := v.node.Log()
	if log.String() != before {
		v.announce(log)
	}
}

func (v *Voter) announce(log quorum.Entry) {
	v.told.stale = true
	v.notice("Quorum epoch %d has master %s and voters %v.", log.Epoch, log.Master(), log.Voters)
}
