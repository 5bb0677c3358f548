package replication

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	quorumPause = "quorum"
	// These options ride behind REPLCONF GETACK, where Redis and asynchronous replicas ignore them.
	entryOption  = "quorum-entry"
	commitOption = "quorum-commit"
)

// voter runs a quorum.Node in the keyspace, and is its host. It exists only under durability quorum.
type voter struct {
	r    *Replication
	node *quorum.Node
	// found is the promise that lay beside the AOF at the start, and unreadable why none could be read.
	found      quorum.Promise
	unreadable error
	// One save is under way at a time. The latest promise follows it.
	latest quorum.Promise
	saving bool

	commits
	// toldCommit is what the master last said, on a replica.
	toldCommit int64
	complaint  string
}

func newVoter(r *Replication) *voter {
	v := &voter{r: r}
	v.node = quorum.New(v, r.identity.node)
	v.installCommits()
	v.installSettings()
	// Before the load, which makes an AOF from an RDB file that may be of any age.
	v.found, v.unreadable = v.readPromise()
	engine.Handle(r.e, v.saved)
	return v
}

func (v *voter) nowMs() int64 { return v.r.now().Milliseconds() }

func (v *voter) besideLog(name string) string {
	s := v.r.e.Settings
	return filepath.Join(s.Process.Dir, s.Persistence.Appenddirname, name)
}

func (v *voter) path() string {
	return v.besideLog(v.r.e.Settings.Persistence.Appendfilename + ".voter")
}

func (v *voter) readPromise() (quorum.Promise, error) {
	_, err := disk.SizeOf(disk.OS, v.besideLog(aof.ManifestName(v.r.e.Settings.Persistence.Appendfilename)))
	var text []byte
	if err == nil {
		text, err = disk.ReadFile(disk.OS, v.path())
	}
	if disk.Missing(err) {
		return quorum.Promise{}, nil
	} else if err != nil {
		return quorum.Promise{}, err
	}
	return quorum.ParsePromise(string(text))
}

// start keeps the node's id only if both its promise and its log are whole.
func (v *voter) start(storedEntry string) {
	r := v.r
	if v.unreadable != nil {
		r.e.Send(tree.Node, &pb.Exit{Error: fmt.Sprintf("Can't read %s: %v. Without that file this server joins its group as a new node.", v.path(), v.unreadable)})
		return
	}
	log, err := quorum.ParseEntry(storedEntry)
	if err == nil && r.stream.recorded && v.found.ID == r.identity.node && v.found.Group == log.Group {
		v.node = quorum.Restart(v.nowMs(), v, v.found, log)
	} else {
		if storedEntry != "" || v.found.ID != "" {
			r.warn("The AOF and %s do not show all that this server had acknowledged, so it starts as a new node.", v.path())
		}
		v.node = quorum.New(v, v.NewID())
	}
	v.noteIdentity()
	switch {
	case r.e.Mode.Replica:
	case v.node.Log().Group == "":
		v.node.Found(v.nowMs())
	default:
		r.notice("This server was a master, and waits for a majority of the voters to elect it again.")
		v.node.Stand(v.nowMs())
	}
	v.settle()
	v.beatRegularly()
}

// settle makes a master that does not lead leave its data and its stream exactly as they are.
func (v *voter) settle() {
	e, leads := v.r.e, v.leads()
	level := engine.NotPaused
	if !leads && !e.Mode.Replica {
		level = engine.PauseWrites
	}
	e.Pause(quorumPause, level)
	e.Effects.Stream.Enabled = leads
}

func (v *voter) leads() bool { return v.node.Term() != nil }

func (v *voter) noteIdentity() {
	v.r.identity.node, v.r.identity.entry = v.node.ID(), v.node.Log().String()
	v.r.storeIdentity()
}

// logEntry makes the entry in force a unit of the AOF, which keeps it as part of the position.
func (v *voter) logEntry() {
	log := v.node.Log()
	v.r.e.Effects.Sequence++
	v.noteIdentity()
	v.r.notice("Quorum epoch %d has master %s and voters %v.", log.Epoch, log.Master(), log.Voters)
}

// Offset is part of quorum.Host.
func (v *voter) Offset() int64 { return v.r.Offset() }

// NewID is part of quorum.Host.
func (v *voter) NewID() string { return randomID()[:quorum.IDLength] }

// Store is part of quorum.Host.
func (v *voter) Store(promise quorum.Promise) {
	if v.latest = promise; !v.saving {
		v.save()
	}
}

func (v *voter) save() {
	v.saving = true
	v.r.e.Send(tree.AOF, &pb.VoterSave{Path: v.path(), Content: v.latest.String()})
}

func (v *voter) saved(result *pb.VoterSaved) {
	switch r := v.r; {
	case result.Error != "":
		r.warn("Can't store this node's promise, so it does not vote: %s", result.Error)
		r.e.After(time.Second, v.save)
	case result.Content != v.latest.String():
		v.save()
	case r.e.Suspended():
		r.e.After(firstRetryDelay, func() { v.saved(result) })
	default:
		v.saving, r.upstream.ackDue = false, true
		v.node.Stored(v.nowMs(), v.latest)
		v.advance()
	}
}

// Lead is part of quorum.Host.
func (v *voter) Lead() {
	r := v.r
	r.Promote()
	r.ensureLineage()
	if r.stream.recorded {
		r.rename(randomID())
	} else {
		r.ensureBacklog()
	}
	r.e.Effects.Stream.Reselect()
	v.beginCommits()
}

// Append is part of quorum.Host.
func (v *voter) Append(entry quorum.Entry) {
	v.settle()
	v.r.e.Effects.Stream.Append(resp.AppendCommand(nil, "REPLCONF", "GETACK", "*", entryOption, entry.String()))
	v.logEntry()
	v.watchTerm()
}

// StepDown is part of quorum.Host.
func (v *voter) StepDown(why string) {
	r := v.r
	r.warn("This server stops serving as the master, since %s.", why)
	r.upstream.db = max(0, r.e.Effects.Stream.Selected())
	v.abandonCommits()
	r.disconnectReplicas()
	r.closeClients()
	v.settle()
}

// HangUp is part of quorum.Host.
func (v *voter) HangUp() {
	if r := v.r; r.e.Mode.Replica {
		r.hangUp()
		r.connectAfter(firstRetryDelay)
	}
}
