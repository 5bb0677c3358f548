package replication

import (
	"errors"
	"fmt"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/persistence"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// vote is what a master knows of a replica in quorum mode.
type vote struct {
	// term is the one that it was told of in the greeting. Its reports count in no other.
	term    *quorum.Term
	greeted bool
	id      string
	joins   bool
}

// greet answers REPLCONF quorum with this node's status.
func (v *voter) greet(c *engine.Call, text []byte) (string, error) {
	peer, err := quorum.ParseStatus(string(text))
	switch {
	case err != nil:
		return "", engine.Errorf("Can't read the replica's quorum status: %v", err)
	case !v.r.started || v.r.e.Mode.Loading:
		return "", engine.Error("LOADING Redis is loading the dataset in memory")
	case v.r.e.Suspended() || c.Caller != nil:
		return "", engine.Error("TRYAGAIN A script or transaction is running")
	}
	v.node.Greet(v.nowMs(), peer)
	v.r.peer(c.Client).vote = vote{term: v.node.Term(), greeted: true}
	return "OK " + v.node.Status(v.nowMs()).String(), nil
}

// checkSync keeps a replica from a stream that is not the one it was told of, or is nobody's.
func (v *voter) checkSync(to *replica) error {
	if term := v.node.Term(); term == nil && !v.r.e.Mode.Replica || to.vote.greeted && to.vote.term != term {
		return engine.Error("NOMASTERLINK Can't SYNC until a majority of the voters has elected this server")
	}
	return nil
}

// acknowledged takes a replica's report, whose options name it if it counts as a vote.
func (v *voter) acknowledged(to *replica, options [][]byte) {
	term := v.node.Term()
	if term == nil || to.vote.term != term {
		return
	}
	for ; len(options) >= 2; options = options[2:] {
		joins := engine.Is(options[0], "voter")
		if !joins && !engine.Is(options[0], "reluctant-voter") {
			continue
		}
		if to.vote.id == "" && quorum.IsID(string(options[1])) {
			to.vote.id = string(options[1])
		}
		if to.vote.joins = joins; to.vote.id != "" {
			term.Acknowledged(v.nowMs(), quorum.Ack{ID: to.vote.id, Applied: to.acked, Synced: to.synced, Joins: joins && !v.r.e.Suspended()})
			v.advance()
		}
	}
}

// sign makes a replica's report count as its vote, if it may.
func (v *voter) sign(ack *pb.LinkAck) {
	if v.node.Confirm(v.nowMs()) {
		ack.Voter, ack.Reluctant = v.node.ID(), v.r.settings().ReplicaPriority == 0
	}
}

// told takes the options behind the master's REPLCONF GETACK.
func (v *voter) told(options [][]byte) {
	if len(options) != 2 {
		return
	}
	if engine.Is(options[0], commitOption) {
		v.toldCommit, _ = resp.ParseInt(options[1])
	} else if engine.Is(options[0], entryOption) {
		entry, err := quorum.ParseEntry(string(options[1]))
		if err != nil {
			v.r.e.Fatal(fmt.Errorf("can't read the master's list of voters: %w", err))
			return
		}
		if v.node.Applied(entry); v.node.Log().Group != "" {
			v.logEntry()
		}
	}
}

// admits judges the master that a handshake has met, and ends the attempt if it will not do.
func (v *voter) admits(event *pb.LinkEvent) bool {
	r, u := v.r, &v.r.upstream
	master, _ := quorum.ParseStatus(event.Quorum) // zero for a server that is not in quorum mode
	verdict := quorum.Judge(v.node.Status(v.nowMs()), master)
	if verdict == quorum.Acceptable && event.Stage != pb.LinkStage_LINK_STAGE_UNELECTED {
		v.node.Follow(v.nowMs(), master)
		v.complaint = ""
		v.noteIdentity()
		return true
	}
	complaint := "it is not the elected master"
	switch {
	case verdict == quorum.Foreign:
		complaint = "it belongs to another quorum group. To discard the data held here, stop this server and delete " + v.path()
	case master.ID == "":
		complaint = "it does not have durability quorum"
	}
	if complaint != v.complaint {
		v.complaint = complaint
		r.warn("Not following MASTER %s:%d: %s.", u.host, u.port, complaint)
	}
	if master.Asks.Token != "" || master.Log.Master() == master.ID && verdict == quorum.NotLeading && master.ID != "" {
		// An election takes a few greetings, and clients wait for it.
		u.retryDelay = min(u.retryDelay, 2*firstRetryDelay)
	}
	v.node.Canvassed(v.nowMs(), master)
	r.linkLost("")
	return false
}

func stampedEntry(stamp string) string {
	if fields := strings.Split(stamp, ":"); len(fields) > 4 && fields[0] == stampVersion {
		return fields[4]
	}
	return ""
}

// acceptLoad is the last word on a master's snapshot. With no error it replaces the data.
func (v *voter) acceptLoad(loaded persistence.Loaded, offset int64) error {
	entry, err := quorum.ParseEntry(stampedEntry(loaded.Position.Lineage))
	if grouped := v.node.Status(v.nowMs()).Promised.Group != ""; grouped && (err != nil || !v.node.MayReplace(entry, offset)) {
		return errors.New("the snapshot is older than what this node has promised or acknowledged")
	}
	return nil
}

func (v *voter) loaded(loaded persistence.Loaded) {
	entry, _ := quorum.ParseEntry(stampedEntry(loaded.Position.Lineage)) // acceptLoad has checked it
	v.node.Applied(entry)
	v.r.identity.entry = v.node.Log().String()
}
