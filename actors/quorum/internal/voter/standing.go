package voter

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A candidate that cannot win hands over to a voter that can, so that a group without sentinels
// needs no operator. It does so by advice behind its status, in its answers to greetings: "stand"
// to its successor, and then "follow <host> <port>" to the others. Advice is never more than what
// an operator might type, so the election still decides.

// handoverAfterMs lets the candidate's own election end first, and gives sentinels the first move.
const handoverAfterMs = 3000

// standing is this server's latest attempt to be elected by the servers that are pointed at it.
type standing struct {
	// unasked says that no operator has ordered it, until the node has been made wary for that.
	unasked bool
	// outrun says that a voter with more could be elected instead, and since when that is known.
	outrun   bool
	outrunAt int64
	// expectedUntil is how long the clients of a master that has just restarted wait for it.
	expectedUntil int64
	// successor is the voter that it has handed over to, and succeeded says that there has been a master since.
	successor string
	succeeded bool
}

func (v *Voter) stand() {
	v.standing = standing{}
	v.node.Stand(v.now)
}

func (v *Voter) standUnasked() {
	v.stand()
	v.standing.unasked = true
}

// takeCare comes before the candidacy's first step. Without sentinels it waits no longer than the
// leases from before a restart hold anyway.
func (v *Voter) takeCare(watched bool) {
	if !v.standing.unasked {
		return
	}
	v.standing.unasked = false
	waitMs := v.settings.Replication.ReplRestartWait
	if !watched {
		waitMs = min(waitMs, quorum.LeaseMs)
	}
	v.node.BeWary(waitMs, watched)
}

// advise returns what a server that has greeted this one had better do, if anything.
func (v *Voter) advise(connection uint64, peer quorum.Status) string {
	s, own := &v.standing, v.settings.Replication
	successor, found := v.node.Successor(v.now)
	if found && !s.outrun {
		s.outrun, s.outrunAt = true, v.now
	}
	switch {
	case found && successor == peer.ID && v.now >= s.outrunAt+handoverAfterMs:
		v.warn("Voter %s has writes that this server lacks, so this server hands over to it.", successor)
		s.successor = successor
		v.node.Resign(v.now, "")
		v.Send(tree.Replication, &pb.VoterFollow{Connection: connection})
		return "stand"
	case s.successor == "" || !v.isReplica() || peer.Log.Group != v.node.Group():
		return ""
	case s.successor != peer.ID:
		return fmt.Sprintf("follow %s %d", own.MasterHost, own.MasterPort)
	case s.succeeded:
		return ""
	}
	return "stand"
}

func (v *Voter) takeAdvice(from quorum.Status, advice string) {
	if from.Promised.Group == "" || from.Promised.Group != v.node.Group() {
		return
	}
	words := strings.Fields(advice)
	eligible := v.node.Log().Has(v.node.ID()) && !v.node.Short() && v.settings.Replication.ReplicaPriority != 0
	switch {
	case advice == "stand" && eligible:
		v.warn("The master has lost writes that this server has, and hands over. This server stands for election.")
		v.standUnasked()
	case len(words) == 3 && words[0] == "follow":
		port, err := strconv.ParseUint(words[2], 10, 16)
		if err == nil {
			v.warn("The master has handed over to %.255q, port %d, which this server now follows.", words[1], port)
			v.Send(tree.Replication, &pb.VoterFollow{Host: words[1], Port: int64(port)})
		}
	}
}
