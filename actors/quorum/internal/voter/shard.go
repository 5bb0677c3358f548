package voter

import (
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// In a cluster the group is a shard. The cluster actor has the part of the sentinels, and says
// which role the server has, so a voter neither founds a group nor stands by itself.

// masterlessMs is how long the cluster actor's word that there is no master holds.
const masterlessMs = 2500

// shard is what a voter keeps only in a cluster.
type shard struct {
	recoveredGroup  string
	masterlessUntil int64
	// joinersUntil is how long clients wait for the replicas that have greeted a forming master.
	joinersUntil int64
}

func (v *Voter) inCluster() bool { return v.settings.Cluster.GetEnabled() }

func (v *Voter) obeyShard(order *pb.ShardOrder) {
	term := v.node.Term()
	switch {
	case order.Ballot != nil:
		v.takeBallot(order.Ballot)
	case order.Found && !v.status().Log.Formed():
		v.node.Found(v.now)
	case order.Leave == v.node.ID():
		v.node.Leave(v.now)
		v.files.discard()
	case order.Remove != "" && term != nil:
		// A refusal passes, and the order is repeated.
		if v.remove(order.Remove) == nil {
			v.notice("Voter %s is no longer a node of this shard, and is taken out.", order.Remove)
		}
	case order.Masterless:
		v.shard.masterlessUntil = v.now + masterlessMs
	}
}

// takeBallot ignores refusals, which the election sees in the next status.
func (v *Voter) takeBallot(order *pb.ShardBallot) {
	ballot := quorum.Ballot{Group: order.Group, Epoch: order.Epoch, Token: order.Token}
	if !validBallot(ballot) || order.WaitMs < 0 || order.WaitMs > maxWaitMs {
		return
	}
	if order.Winner == v.node.ID() {
		_ = v.node.Lead(v.now, ballot, order.WaitMs)
	} else {
		_ = v.node.Fence(v.now, ballot)
	}
}

// expectElection has the clients of a shard's master wait for its next term, or for MOVED.
func (v *Voter) expectElection() { v.standing.expectedUntil = v.now + v.timeoutMs() }

func (v *Voter) reportToShard(status quorum.Status, state string) {
	mark := v.node.Mark()
	report := &pb.ShardReport{
		Status: status.String(), State: state, Replica: v.isReplica(), Short: v.node.Short(),
		Recovered: v.shard.recoveredGroup == v.node.Group(), MarkedEntry: v.files.markedEntry, MasterOffset: mark.MasterOffset,
	}
	term := v.node.Term()
	if term != nil {
		report.Commit = term.Commit()
	}
	v.Send(tree.Cluster, report)
}

// shardRefusal is refusal in a cluster's terms.
func (v *Voter) shardRefusal(state string) (why, wayOut string) {
	const noMajority = "no majority of the shard's voters is there to choose a master; recover only if they are gone for good"
	switch {
	case v.isReplica() && v.now < v.shard.masterlessUntil:
		return noMajority + ", and CLUSTER FAILOVER FORCE is refused", recoverCommand
	case v.isReplica() || v.now < v.standing.expectedUntil:
	case state == forming:
		return "a shard needs three voters: add replicas with durability quorum, by CLUSTER REPLICATE", ""
	case state == stalled:
		return v.diskTrouble() + "; another voter takes over if the others are a majority", ""
	case state == fenced || state == isolated:
		return noMajority, recoverCommand
	}
	return "", ""
}
