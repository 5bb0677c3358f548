package voter

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// told is what the other actors last heard of the voter.
type told struct {
	node    string
	grouped bool
	view    outline
	// stale asks for a new view though its outline is the same.
	stale bool
}

// outline is the part of a view that must be current at once. The rest may be a beat old.
type outline struct {
	promised, asks         quorum.Ballot
	stored, leading, short bool
	state                  string
}

// report sends the replication actor and the keyspace whatever has changed.
func (v *Voter) report() {
	t, grouped := &v.told, v.node.Group() != ""
	renamed := t.node != v.node.ID() || t.grouped != grouped
	t.stale = t.stale || renamed
	// The first report opens the server to clients, whose commands must find the view.
	v.sendView()
	if renamed {
		t.node, t.grouped = v.node.ID(), grouped
		v.Send(tree.Replication, &pb.VoterReport{Node: t.node, Grouped: grouped})
	}
}

func (v *Voter) sendView() {
	t, status := &v.told, v.status()
	now := outline{status.Promised, status.Asks, status.Stored, status.Leading, v.node.Short(), v.state()}
	if now == t.view && !t.stale {
		return
	}
	if now.state == stalled && t.view.state != stalled {
		v.warn("This master asks to be replaced, since %s.", v.diskTrouble())
	}
	t.view, t.stale = now, false
	log := v.node.Log()
	view := &pb.VoterView{Status: status.String(), AtMs: v.now, Short: now.short, State: now.state, Entry: log.String()}
	if !v.isReplica() {
		view.Refusal, view.WayOut = v.refusal(now.state)
	}
	if v.inCluster() {
		view.Refusal, view.WayOut = v.shardRefusal(now.state)
		v.reportToShard(status, now.state)
	}
	if v.node.Standing() || v.inCluster() {
		view.ExpectsElectionUntilMs = v.standing.expectedUntil
	}
	term := v.node.Term()
	if term != nil {
		for _, id := range log.Voters {
			view.Synced = append(view.Synced, term.SyncedBy(id))
		}
	}
	v.Send(tree.Keyspace, view)
}

// The states of a master that does not serve. Sentinels replace it in all but forming.
const (
	candidate = "standing"
	fenced    = "fenced"
	forming   = "forming"
	stalled   = "stalled"
	isolated  = "isolated"
)

// state is empty for a master that serves whenever it has a lease.
func (v *Voter) state() string {
	switch {
	case v.node.Standing():
		return candidate
	case v.node.Term() == nil:
		return fenced
	case !v.node.Log().Formed():
		return forming
	case v.diskTrouble() != "":
		return stalled
	case v.master.isolated && !v.master.syncing:
		// To replace a master whose voter is in a full sync would only start that over.
		return isolated
	}
	return ""
}

// refusal says why a master in a state refuses commands, and what an operator can do if nothing else ends that.
func (v *Voter) refusal(state string) (why, wayOut string) {
	log := v.node.Log()
	switch {
	case state == forming:
		return fmt.Sprintf("the group has %d of the %d voters that it needs: point servers with durability quorum at this one", len(log.Voters), quorum.MinVoters), ""
	case state == stalled:
		return v.diskTrouble() + "; without sentinels, stop it and run QUORUM STAND on another voter", ""
	case state == candidate && v.node.Short():
		return "it has lost writes that it had acknowledged, and waits for a voter that has them", recoverCommand
	case state == candidate || state == isolated:
		return "no majority of the voters follows it; recover only if they are gone for good", recoverCommand
	case state == fenced && log.Formed():
		return "an election has deposed it; it waits to be pointed at the winner", "QUORUM STAND"
	case state == fenced:
		return "its replicas belong to a group that it has no memory of: make one of them the master and follow it, or else lead a new group", "QUORUM STAND"
	}
	return "", ""
}
