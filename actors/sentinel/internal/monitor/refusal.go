package monitor

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/sentinel/internal/choice"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// stuckMs is how long the master must have been down before that is an operator's business.
	stuckMs = 1500
	// maxReasons is how many replicas a refusal accounts for.
	maxReasons = 8
)

// refusals is what has been said of the trouble that only an operator can end.
type refusals struct {
	stuck             bool // the master has been down for stuckMs
	dissenter         *instance
	announced, wayOut string
}

// timeRefusals asks for a new view when a trouble has lasted long enough to be named.
func (c *Core) timeRefusals() {
	stuck := c.master.isDown() && c.alarm.Due(c.master.downSince+stuckMs)
	var dissenter *instance
	for _, member := range c.peers {
		if member.voter && !member.isDown() && member.dissent != nil && c.alarm.Due(member.dissentSince+2*c.watch.Periods.Publish) {
			dissenter = member
		}
	}
	if stuck != c.stuck || dissenter != c.dissenter {
		c.stuck, c.dissenter, c.changed = stuck, dissenter, true
	}
}

func (c *Core) announceRefusal(view *pb.SentinelView) {
	switch view.Refusal {
	case c.announced:
	case "":
		c.notice("-refusal", c.describe(c.master))
	default:
		c.warn("+refusal", fmt.Sprintf("%s #%s. For that, run on this sentinel: %s", c.describe(c.master), view.Refusal, view.WayOut))
	}
	c.announced, c.wayOut = view.Refusal, view.WayOut
}

// refusal names the trouble in a view, and the command that ends it. Its text holds no times or
// offsets, so that it changes, and is logged, only when the trouble does.
func (c *Core) refusal(view *pb.SentinelView) (refusal, wayOut string) {
	var absent []string
	for _, member := range c.peers {
		if member.voter && member.isDown() {
			absent = append(absent, member.id)
		}
	}
	present, majority := c.voters()-len(absent), terms.Majority(c.voters())
	switch {
	case c.dissenter != nil:
		return c.disagreement()
	case c.stuck && slices.ContainsFunc(c.replicas, isReconnecting):
		return c.announced, c.wayOut
	case c.stuck:
		return c.impasse(view, present, max(majority, int(c.watch.Options.Quorum)))
	case present < majority:
		refusal = fmt.Sprintf("only %d of the %d known sentinels answer, so no failover can be authorised. If the others are gone for good, forget them", present, c.voters())
		return refusal, conf.Join(slices.Concat([]string{"SENTINEL", "FORGET", c.watch.Name}, absent, []string{"FORCE"})...)
	}
	return "", ""
}

// isReconnecting holds for a moment, until the server has either answered or is down.
func isReconnecting(server *instance) bool {
	awaited := !server.connected() || !server.isCurrent() && server.links[commandLink].awaits(forInfo)
	return awaited && !server.isDown()
}

func (c *Core) disagreement() (refusal, wayOut string) {
	peer, winner := c.dissenter, c.master.address
	if c.master.isDown() || c.master.reportsReplica {
		winner = peer.dissent
	}
	refusal = fmt.Sprintf("the sentinel at %s watches other data or another master, %s, under this name. Make %s the only master, and give up what it lacks",
		c.hostPort(peer.address), c.hostPort(peer.dissent), c.hostPort(winner))
	return refusal, c.overrideCommand(winner)
}

// impasse says why a master that is down is not being replaced, if it is not.
func (c *Core) impasse(view *pb.SentinelView, present, needed int) (refusal, wayOut string) {
	survey := choice.Of(view, c.watch, 0)
	best := survey.Best()
	obstacle, remedy := "", "Bring back a server with the group's data"
	switch {
	case present < needed:
		obstacle = fmt.Sprintf("only %d of the %d sentinels needed to replace it answer", present, needed)
		remedy = "Bring back a sentinel"
	case c.odownSince == 0 && c.unfit == "":
		return "", "" // the others may still reach it
	case c.durability == choice.Quorum:
		obstacle = c.quorumObstacle(survey)
	case best == nil:
		obstacle = c.rejections(view, survey)
	}
	if obstacle == "" {
		return "", ""
	}
	refusal = fmt.Sprintf("the master cannot serve (%s), and %s. ", cmp.Or(c.unfit, "it does not answer"), obstacle)
	target := cmp.Or(best, survey.LeastLoss()).GetAddress()
	followsAnother := c.master.isCurrent() && c.master.info.LinkUp && !c.master.stranger
	if best == nil && followsAnother && !c.hasMoreThanMaster(survey.LeastLoss()) {
		target = c.locate(upstreamOf(c.master.info))
	}
	if target == nil {
		return refusal + "Start the servers, or if they have moved, name the master's new address", c.overrideCommand(nil)
	}
	refusal += fmt.Sprintf("%s, or go on from %s and give up what it lacks", remedy, c.hostPort(target))
	return refusal, c.overrideCommand(target)
}

// hasMoreThanMaster reports whether a server holds data of the group's that the master lacks.
func (c *Core) hasMoreThanMaster(server *pb.SentinelInstance) bool {
	report, known := choice.Report(server)
	master := c.master.report
	return known && c.isRelated(report) && (!c.isRelated(master) || position.Outranks(report.Position, master.Position))
}

func (c *Core) rejections(view *pb.SentinelView, survey choice.Survey) string {
	if len(view.Replicas) == 0 {
		return "no replica is known"
	}
	var reasons []string
	for _, replica := range view.Replicas[:min(len(view.Replicas), maxReasons)] {
		reasons = append(reasons, c.hostPort(replica.Address)+": "+survey.Rejection(replica))
	}
	return "no replica may be promoted (" + strings.Join(reasons, "; ") + ")"
}

// quorumObstacle is empty if the voters can elect a master.
func (c *Core) quorumObstacle(survey choice.Survey) string {
	answering, voters := 0, quorum.MinVoters
	for server := range c.servers {
		if server.isCurrent() && choice.IsVoter(server.info) && !c.isAlien(server.report) {
			status, _ := quorum.ParseStatus(server.info.QuorumStatus) // a voter's is valid
			answering++
			voters = max(voters, len(status.Log.Voters))
		}
	}
	switch {
	case answering < terms.Majority(voters):
		return fmt.Sprintf("the group has durability quorum, and only %d of the %d voters needed answer", answering, terms.Majority(voters))
	case !survey.VotersCanElect(nil):
		return "none of the voters that answer may be promoted"
	}
	return ""
}

func (c *Core) hostPort(address *pb.SentinelAddress) string {
	return terms.HostPort(terms.Shown(c.watch.Globals, address), address.Port)
}

// overrideCommand leaves the address for the operator to fill in, if there is none.
func (c *Core) overrideCommand(target *pb.SentinelAddress) string {
	where := "<host> <port>"
	if target != nil {
		where = terms.Shown(c.watch.Globals, target) + " " + strconv.FormatInt(target.Port, 10)
	}
	return conf.Join("SENTINEL", "FAILOVER", c.watch.Name) + " TO " + where + " ACCEPT-DATA-LOSS"
}
