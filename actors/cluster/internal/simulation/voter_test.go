package simulation

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// syncMs is how long a promise or an entry takes to reach the disk.
const syncMs = 2

// voter plays the quorum actor around a real quorum.Node, with a log that is only its last entry.
// It is there for what elections cost on the bus. The whole-system simulator checks the promise.
type voter struct {
	*quorum.Node
	n       *node
	promise quorum.Promise
	log     quorum.Entry
}

func (v *voter) Offset() int64   { return 0 }
func (v *voter) Settled() bool   { return true }
func (v *voter) NewID() string   { return fmt.Sprintf("%016x", v.n.w.Rand.Uint64()) }
func (v *voter) Stand()          {}
func (v *voter) Lead()           {}
func (v *voter) StepDown(string) {}
func (v *voter) HangUp()         {}

func (v *voter) Store(promise quorum.Promise) {
	v.n.After(syncMs, func() {
		v.promise = promise
		v.Stored(v.n.w.Now(), promise)
		v.report()
	})
}

func (v *voter) Append(entry quorum.Entry) {
	v.n.After(syncMs, func() {
		if v.Term() != nil {
			v.log = entry
			v.Term().Appended(0)
			v.report()
		}
	})
}

func (v *voter) boot() {
	v.Node = quorum.Restart(v.n.w.Now(), v, v.promise, v.log, quorum.Mark{})
	v.keepFollowing()
}

func (v *voter) keepFollowing() {
	now, master := v.n.w.Now(), v.n.master()
	if master != nil && master.Up() && master.voter.Node != nil {
		v.Resign(now, "")
		status := master.voter.Status(now)
		if v.Follow(now, status) == quorum.Acceptable {
			v.log = status.Log
			v.Applied(status.Log)
		}
	}
	v.report()
	v.n.After(quorum.BeatMs, v.keepFollowing)
}

func (v *voter) obey(order *pb.ShardOrder) {
	if order.Ballot == nil {
		return
	}
	now, ballot := v.n.w.Now(), quorum.Ballot{Group: order.Ballot.Group, Epoch: order.Ballot.Epoch, Token: order.Ballot.Token}
	// The election sees a refusal in the next report.
	if order.Ballot.Winner == v.ID() {
		_ = v.Node.Lead(now, ballot, order.Ballot.WaitMs)
	} else {
		_ = v.Fence(now, ballot)
	}
	v.report()
}

func (v *voter) report() {
	report := &pb.ShardReport{Status: v.Status(v.n.w.Now()).String(), State: "fenced", Replica: !v.n.isMaster() && v.Term() == nil}
	if v.Term() != nil {
		report.State = ""
	}
	v.n.core.VoterReported(v.n.w.Now(), report)
	v.n.flush()
}

// leads reports whether the voter is its shard's master, and earlier leases have ended.
func (v *voter) leads() bool {
	return v.Node != nil && v.Term() != nil && v.Term().Begun() && v.n.w.Now() >= v.Term().NotBefore()
}
