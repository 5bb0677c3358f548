// Package choice says which of a group's servers may become its master, and which is best.
//
// It reads a monitor's view and changes nothing. Whose data wins is the position package's word;
// this one adds what that cannot know: who answers, who is willing, and who is a voter. The
// coordinator chooses by it and the monitor explains by it, so the two never disagree.
package choice

import (
	"cmp"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The durability modes, as INFO names them.
const (
	Async  = "async"
	Quorum = "quorum"
)

// patienceMs is how long a master that is down is waited for, if it alone has some of the writes.
const patienceMs = 10_000

// Survey is a group at one moment.
type Survey struct {
	view     *pb.SentinelView
	watch    *pb.SentinelWatch
	furthest position.Position
	holder   string
	// Only INFO asked for from this time on counts.
	freshFrom int64
}

// Of surveys a view, by the INFO that was asked for from freshFrom on.
func Of(view *pb.SentinelView, watch *pb.SentinelWatch, freshFrom int64) Survey {
	furthest, err := position.Parse(view.Position)
	if err != nil {
		furthest.Empty = true // nothing has been seen
	}
	return Survey{view: view, watch: watch, furthest: furthest.Position, holder: furthest.Node, freshFrom: freshFrom}
}

// Report returns what a server last said of its data, and whether it has said.
func Report(server *pb.SentinelInstance) (position.Report, bool) {
	report, err := position.Parse(server.GetInfo().GetPosition())
	return report, err == nil
}

// Rejection says why a replica must not be promoted unasked, or nothing.
func (s Survey) Rejection(replica *pb.SentinelInstance) string {
	objection := s.objection(replica)
	if objection == "" && replica.Info.Loading {
		return "it is still loading its data"
	}
	return objection
}

// objection is what stands against a replica even once it has loaded its data.
func (s Survey) objection(replica *pb.SentinelInstance) string {
	info := replica.Info
	report, known := Report(replica)
	switch {
	case replica.DownSince != 0:
		return "it is down"
	case !replica.Connected:
		return "there is no connection to it"
	case info == nil || info.AskedAt < s.freshFrom:
		return "it has not answered INFO"
	case info.Priority == 0 || report.NeverPromoted:
		return "its replica-priority is 0"
	case s.view.Durability == Quorum && !IsVoter(info):
		return "the group has durability quorum, and it is not a voter"
	case s.view.Durability != Quorum && info.QuorumState != "":
		return "it has durability quorum, and would not serve without voters"
	case info.DiskFailing:
		return "its disk keeps failing"
	case !known:
		return "" // it has only begun to load
	}
	reason := position.Unpromotable(report, s.furthest)
	switch {
	case reason != "":
		return reason
	case s.isBehindOutrankedMaster(report):
		return "the master holds writes that it lacks"
	case s.lacksWrites(report) && s.lostLinkLongBefore(replica):
		return "it lacks writes, and lost its link more than ten times down-after-milliseconds before the master failed"
	case s.lacksWrites(report) && report.Epoch != 0 && s.wasAway(replica) && s.masterMayReturn(replica.Info.ReceivedAt):
		return "it lacks writes that the master took while it was away, so the master has 10 s to come back"
	}
	return ""
}

func (s Survey) lacksWrites(report position.Report) bool {
	return position.Compare(s.furthest, report.Position).LacksMine
}

// isBehindOutrankedMaster keeps a master that gives way to more data from giving way to less.
func (s Survey) isBehindOutrankedMaster(report position.Report) bool {
	master, known := Report(s.view.Master)
	outranked := known && s.view.Unfitness != "" && master.Standing == position.Outranked
	return outranked && position.Outranks(master.Position, report.Position)
}

// lostLinkLongBefore counts back from the master's last answer, so the time in which no sentinel
// was watching is not held against a replica.
func (s Survey) lostLinkLongBefore(replica *pb.SentinelInstance) bool {
	var lostAt int64
	switch info := replica.Info; {
	case info.LinkDownMs > 0:
		lostAt = info.ReceivedAt - info.LinkDownMs
	case info.LinkDownMs < 0 && replica.LinkedAt != 0:
		// It has restarted, and no longer knows.
		lostAt = replica.LinkedAt + s.watch.Periods.Info
	default:
		return false
	}
	return s.view.MasterSeenAt-lostAt > 10*s.watch.Options.DownAfterMs
}

// wasAway tells a replica that had no link when the master failed from one that is slightly behind.
func (s Survey) wasAway(replica *pb.SentinelInstance) bool {
	const roundingMs = 1000 // INFO counts whole seconds
	info := replica.Info
	return info.LinkDownMs < 0 || info.LinkDownMs > 0 && info.ReceivedAt-info.LinkDownMs+roundingMs < s.view.MasterSeenAt
}

func (s Survey) masterMayReturn(now int64) bool {
	downSince := s.view.Master.DownSince
	holds := s.holder != "" && !slices.ContainsFunc(s.view.Replicas, func(replica *pb.SentinelInstance) bool {
		return replica.DownSince == 0 && replica.Info.GetNodeId() == s.holder
	})
	return holds && downSince != 0 && s.view.Unfitness == "" && now < downSince+patienceMs
}

// Best returns the replica to promote, or nil if none may be.
func (s Survey) Best() *pb.SentinelInstance {
	eligible := slices.DeleteFunc(slices.Clone(s.view.Replicas), func(replica *pb.SentinelInstance) bool {
		return s.Rejection(replica) != ""
	})
	if len(eligible) == 0 {
		return nil
	}
	return slices.MinFunc(eligible, s.compare)
}

// Awaited returns a replica that is still loading what may be better data than best's, or nil.
func (s Survey) Awaited(best *pb.SentinelInstance) *pb.SentinelInstance {
	ready, _ := Report(best)
	for _, replica := range s.view.Replicas {
		if s.objection(replica) != "" || !replica.Info.Loading {
			continue
		}
		report, known := Report(replica)
		// Redis, which never says what it loads, is waited for only if nobody else will do.
		willSay := !known && replica.Info.NodeId != ""
		if best == nil || willSay || known && position.Outranks(report.Position, ready.Position) {
			return replica
		}
	}
	return nil
}

// compare puts the better replica first.
func (s Survey) compare(a, b *pb.SentinelInstance) int {
	return cmp.Or(
		cmp.Compare(s.rank(a), s.rank(b)),
		cmp.Compare(a.Info.Priority, b.Info.Priority),
		cmp.Compare(b.Info.Offset, a.Info.Offset),
		cmp.Compare(a.Info.RunId, b.Info.RunId),
	)
}

// The ranks, best first. Redis's order of priority and offset holds within each.
const (
	ofLaterEpoch = iota
	ordinary
	unlinked
	astray
)

func (s Survey) rank(replica *pb.SentinelInstance) int {
	report, _ := Report(replica)
	comparison := position.Compare(s.furthest, report.Position)
	switch {
	case s.view.CanHandOver:
		return s.rankForHandover(replica, comparison)
	case comparison.Verdict == position.Later && comparison.HasMore:
		return ofLaterEpoch
	case report.Epoch != 0:
		return ordinary
	// Without an epoch, only its link says whether its offset is one in this master's history.
	case replica.Detached:
		return ordinary // most likely promoted by a leader that then failed
	case !replica.FollowsMaster:
		return astray
	case replica.Info.LinkDownMs < 0 && !replica.Info.RefusesMaster:
		return unlinked
	}
	return ordinary
}

// rankForHandover favours those that can catch up. A master that is shutting down leaves them
// little time to.
func (s Survey) rankForHandover(replica *pb.SentinelInstance, comparison position.Comparison) int {
	switch {
	case !replica.FollowsMaster:
		return astray
	case !replica.Info.LinkUp, s.view.MasterLeaving && comparison.LacksMine:
		return unlinked
	}
	return ordinary
}

// LeastLoss returns the server that an override should name: of those that answer and are not
// another group's, the one whose data wins. It is nil if there is none.
func (s Survey) LeastLoss() *pb.SentinelInstance {
	var best *pb.SentinelInstance
	var bestReport position.Report
	for _, server := range append([]*pb.SentinelInstance{s.view.Master}, s.view.Replicas...) {
		report, known := Report(server)
		foreign := position.Compare(s.furthest, report.Position).Verdict == position.Foreign
		ownMaster := server == s.view.Master && !s.view.MasterIsStranger
		if !known || !server.Connected || foreign && !ownMaster {
			continue
		}
		regainsData := position.Related(report.Position, s.furthest) && !position.Related(bestReport.Position, s.furthest)
		if best == nil || regainsData || position.Outranks(report.Position, bestReport.Position) {
			best, bestReport = server, report
		}
	}
	return best
}
