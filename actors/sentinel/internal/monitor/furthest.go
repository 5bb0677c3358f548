package monitor

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/sentinel/internal/choice"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// maxFormer bounds the lineages that are remembered as given up.
const maxFormer = 4

// groupData is what the monitor knows of the group's data, whichever servers hold it now.
type groupData struct {
	// furthest has its holder as Node, and as Former the lineages that overrides have given up. It
	// moves back only by an override, or when no server can hold its data any more.
	furthest position.Report
	// highestEpoch also counts promotions that no sentinel made. Every promotion goes above it.
	highestEpoch uint64
	durability   string
	masterSeenAt int64
	// doubtSince is since when the master has reported other data than the group's.
	doubtSince int64
	// Only INFO asked for from judgeFrom on can show that the master's data has lost to another's.
	judgeFrom int64
	// strays are the lineages that the group's own masters began when they came back blank.
	strays []string

	notedAt      int64
	notedWritten int64
}

func storedData(stored *pb.SentinelTopology) groupData {
	furthest, err := position.Parse(stored.Position)
	if err != nil {
		furthest.Lineage = stored.Lineage
	}
	return groupData{
		furthest: furthest, highestEpoch: stored.HighestDataEpoch, durability: stored.Durability,
		masterSeenAt: stored.MasterSeenAt, notedWritten: furthest.Written,
	}
}

func (d *groupData) knowsData() bool { return d.furthest.Lineage != "" || len(d.furthest.Branches) > 0 }

func (d *groupData) positionText() string {
	if !d.knowsData() {
		return ""
	}
	return d.furthest.String()
}

func (d *groupData) isRelated(report position.Report) bool {
	return position.Related(d.furthest.Position, report.Position)
}

// isAlien reports whether data is known not to be the group's: blank, or of another lineage.
func (d *groupData) isAlien(report position.Report) bool {
	verdict := position.Compare(d.furthest.Position, report.Position).Verdict
	return d.furthest.Lineage != "" && (verdict == position.Foreign || verdict == position.Unsynced)
}

func (d *groupData) isForeign(report position.Report) bool {
	return report.Lineage != "" && d.isAlien(report)
}

// isEarlier leaves a group with durability quorum to its own election, which knows better.
func (d *groupData) isEarlier(report position.Report) bool {
	return d.durability != choice.Quorum && position.Compare(d.furthest.Position, report.Position).Verdict == position.Earlier
}

// isUnsanctioned reports whether data has its later epoch from a promotion that no sentinel completed.
func (d *groupData) isUnsanctioned(report position.Report) bool {
	return report.Epoch > d.furthest.Epoch && report.Epoch <= d.highestEpoch
}

func (d *groupData) wasGivenUp(report position.Report) bool {
	return d.isForeign(report) && slices.Contains(d.furthest.Former, report.Lineage)
}

func (c *Core) setFurthest(report position.Report) {
	old := c.furthest
	c.furthest = position.Report{Position: report.Position, Node: report.Node, Former: old.Former}
	// Keys may come at any moment, so a lineage is never taken to be empty.
	c.furthest.Empty = report.Empty && report.Lineage == ""
	c.noteEpoch(report.Epoch)
	c.changed = true
	if old.Lineage != report.Lineage || old.Epoch != report.Epoch {
		c.unnoted, c.gossipedAt = true, 0
		c.judgeFrom = max(c.judgeFrom, c.now+1)
	}
}

func (c *Core) noteEpoch(epoch uint64) {
	if epoch > c.highestEpoch {
		c.highestEpoch, c.unnoted = epoch, true
	}
}

// observePosition moves the furthest position on by what a server has just said.
func (c *Core) observePosition(server *instance) {
	report := server.report
	switch {
	case !server.placed:
	case !c.isRelated(report):
		// With nothing else to go by, the replicas' word is the group's.
		speaksForGroup := isInSync(server) || server.follows && !report.Empty && !c.knowsData() && c.master.isDown()
		if c.furthest.Lineage == "" && speaksForGroup {
			c.setFurthest(report)
		}
	case report.Epoch == 0 || c.furthest.Epoch == 0:
		leads := server == c.master && !report.Replica && !report.Loading
		losesNothing := c.furthest.Epoch == 0 && (report.Lineage != "" || c.furthest.Lineage == "")
		furtherOn := server.follows && losesNothing && (position.Outranks(report.Position, c.furthest.Position) || c.furthest.Node == "")
		if leads || furtherOn {
			c.setFurthest(report)
		}
	case report.Epoch > c.furthest.Epoch && !c.sanctions(server):
		if !report.Replica {
			c.noteEpoch(report.Epoch)
		}
	case position.Outranks(report.Position, c.furthest.Position):
		c.setFurthest(report)
	}
}

// sanctions reports whether a server's later epoch is the group's. One that a running replica got
// from REPLICAOF NO ONE is not, or anyone could depose a healthy master by mistake.
func (c *Core) sanctions(server *instance) bool {
	report := server.report
	switch {
	case server == c.master || isInSync(server):
		return true
	case c.isUnsanctioned(report):
		return false
	case !report.Replica:
		// Otherwise it was restored, which skips epochs, or was elected without us and has restarted.
		promoted := report.OrphanedMs > 0 || server.detached && report.Epoch <= c.highestEpoch+1
		return !promoted
	}
	return c.master.isDown() || server.follows && server.info.RefusesMaster
}

// hearData takes in what a peer of the same group has seen.
func (c *Core) hearData(hello *pb.SentinelHello, theirs position.Report) {
	if c.durability == "" && (hello.Durability == choice.Async || hello.Durability == choice.Quorum) {
		c.durability, c.unnoted = hello.Durability, true
	}
	if theirs.Lineage == "" {
		return
	}
	if !c.knowsData() || c.isRelated(theirs) && theirs.Epoch != 0 && position.Outranks(theirs.Position, c.furthest.Position) {
		c.setFurthest(theirs)
	}
	if !c.isRelated(theirs) {
		return
	}
	c.noteEpoch(min(hello.HighestDataEpoch, position.MaxEpoch-2))
	if len(theirs.Former) > len(c.furthest.Former) {
		c.furthest.Former, c.unnoted = theirs.Former, true
	}
}

// followsLineage reports whether a voter that announces another lineage is right to, and if so
// takes its position: an override has given ours up, or a majority has moved on.
func (c *Core) followsLineage(hello *pb.SentinelHello, theirs position.Report) bool {
	overridden := hello.ConfigEpoch >= c.configEpoch && slices.Contains(theirs.Former, c.furthest.Lineage)
	agreed := 0
	for _, member := range c.peers {
		if member.voter && member.lineage == theirs.Lineage {
			agreed++
		}
	}
	outvoted := agreed >= terms.Majority(c.voters()) && !c.wasGivenUp(theirs)
	if !overridden && !outvoted {
		return false
	}
	c.furthest.Former = theirs.Former
	c.setFurthest(theirs)
	return true
}

// acceptLoss makes the master's data the group's, on an operator's word.
func (c *Core) acceptLoss() {
	report := c.master.report
	former := slices.DeleteFunc(slices.Clone(c.furthest.Former), func(id string) bool { return id == report.Lineage })
	if c.isAlien(report) {
		former = append(former, c.furthest.Lineage)
	}
	c.furthest.Former = former[max(len(former)-maxFormer, 0):]
	c.setFurthest(report)
	c.durability = durabilityOf(c.master)
}

// reconcileMaster deals with a master whose data is not the furthest position's. It is believed only
// once no known server may hold better; until then it is unfit, and the way out is an override.
func (c *Core) reconcileMaster() {
	report, known := c.master.position()
	if !known || c.isRelated(report) && !c.isEarlier(report) {
		c.doubtSince = 0
		return
	}
	if c.doubtSince == 0 {
		c.doubtSince = c.now
		c.refreshReplicas()
	}
	leads := !report.Replica || slices.Contains(report.Former, c.furthest.Lineage)
	// One that follows a blank member has that one's new beginning, and is replaced by it once that counts.
	relays := c.isForeign(report) && c.followsMember()
	if !leads && !relays || report.Loading || report.Standing == position.Outranked || c.masterIsStranger() {
		return
	}
	withoutLineage := c.furthest.Lineage == "" && report.Lineage == ""
	switch {
	case withoutLineage && c.isRefused():
	case !withoutLineage && slices.ContainsFunc(c.replicas, c.mayHoldBetter):
	case !c.isRelated(report):
		c.adoptMastersData(report)
	case c.holderHasAnswered() && c.configIsConfirmed():
		// Even the server that had the later epoch has restarted from older files.
		c.raiseMaster()
	}
}

// followsMember reports whether the master is a working replica of another known server.
func (c *Core) followsMember() bool {
	return c.master.info.LinkUp && !c.isUnknown(upstreamOf(c.master.info))
}

func (c *Core) adoptMastersData(report position.Report) {
	if report.Lineage == "" && len(report.Branches) == 0 && !c.knowsData() {
		return // it has nothing to go by either
	}
	if c.furthest.Lineage != "" {
		c.warn("+new-lineage", c.describe(c.master)+" #no known server holds the group's earlier data")
	}
	c.setFurthest(report)
	c.discoverReplicas(c.master.info.Replicas)
}

// mayHoldBetter reports whether a replica has, or may have, group data that the master lacks.
func (c *Core) mayHoldBetter(replica *instance) bool {
	report, known := replica.position()
	if !known || replica.info.AskedAt < c.doubtSince {
		dispensable := replica.isDown() && (replica.volatile || replica.hiddenSince != 0)
		return !dispensable || !c.alarm.Due(replica.downSince+c.watch.Options.FailoverTimeoutMs)
	}
	master := c.master.report.Position
	if position.Related(report.Position, master) {
		return position.Outranks(report.Position, master)
	}
	return !report.Empty && !c.isForeign(report)
}

func (c *Core) holderHasAnswered() bool {
	for server := range c.servers {
		report, known := server.position()
		if known && report.Node == c.furthest.Node {
			return true
		}
	}
	return false
}

// durabilityOf is empty for a server with durability quorum that is in no group yet.
func durabilityOf(server *instance) string {
	status, _ := quorum.ParseStatus(server.info.GetQuorumStatus()) // zero in any other mode
	switch {
	case status.Log.Group != "":
		return choice.Quorum
	case server.info.GetDurability() == choice.Quorum || server.info.GetLoading():
		return ""
	}
	return choice.Async
}

// observeDurability lets only a working master take the group out of quorum mode. While there is
// none, a single voter is proof of that mode.
func (c *Core) observeDurability(server *instance) {
	mode := durabilityOf(server)
	leads := server == c.master && !server.info.Replica && server.placed
	proof := mode == choice.Quorum && (server == c.master || c.master.isDown() || c.durability == "")
	if mode != "" && mode != c.durability && !c.isAlien(server.report) && (leads || proof) {
		c.durability, c.unnoted = mode, true
	}
}

// noteProgress stores an offset that has moved, but no more often than INFO is asked for.
func (c *Core) noteProgress() {
	if c.furthest.Written != c.notedWritten && c.alarm.Due(c.notedAt+c.watch.Periods.Info) {
		c.unnoted = true
	}
}
