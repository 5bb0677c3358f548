package commit

import (
	"strconv"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/redis"
)

func (c *Commits) state() string {
	switch {
	case c.e.Mode.Replica:
		return "following"
	case c.view.State != "":
		return c.view.State
	case c.nowMs() < c.term.servesUntil && !c.term.overdue:
		return "serving"
	}
	return "waiting"
}

func (c *Commits) writeInfo(info *redis.Info) {
	commit := c.replica.commit
	if c.leads() {
		commit = c.term.commit
	}
	info.Text("quorum_state", c.state())
	if c.view.Refusal != "" {
		info.Text("quorum_refusal", c.view.Refusal)
		info.Text("quorum_way_out", c.view.WayOut)
	}
	info.Flag("quorum_lost_writes", c.view.Short)
	info.Int("quorum_epoch", c.log.Epoch)
	info.Int("quorum_commit_offset", max(0, commit))
	info.Count("quorum_voters", len(c.log.Voters))
	for i := range c.log.Voters {
		c.writeVoter(info, i)
	}
	if c.status.ID != "" {
		info.Text("quorum_status", c.currentStatus().String())
	}
}

func (c *Commits) writeVoter(info *redis.Info, index int) {
	name, id := "quorum_voter"+strconv.Itoa(index), c.log.Voters[index]
	leading := c.leads() && index < len(c.view.Synced)
	switch {
	case !leading && index == 0:
		info.Format(name, "id=%s,state=master", id)
		return
	case !leading:
		info.Format(name, "id=%s,state=voter", id)
		return
	case index == 0:
		info.Format(name, "id=%s,state=master,synced=%d", id, max(0, c.view.Synced[0], c.term.commit))
		return
	}
	synced := max(0, c.view.Synced[index])
	for replica := range c.stream.Replicas {
		from := c.reports.votes.Peek(replica.Client)
		if from != nil && from.node == id && c.nowMs()-from.heardAt < 2*quorum.LeaseMs {
			info.Format(name, "id=%s,state=online,ip=%s,port=%d,synced=%d", id, replica.Host, replica.Port, max(synced, from.synced))
			return
		}
	}
	info.Format(name, "id=%s,state=offline,synced=%d", id, synced)
}

// currentStatus brings the quorum actor's last status up to date. After a fence neither the log nor
// the end of the lease moves, so what an election goes by is exact.
func (c *Commits) currentStatus() quorum.Status {
	status := c.status
	status.LeaseLeftMs = max(0, status.LeaseLeftMs-(c.nowMs()-c.view.AtMs))
	stamped := c.e.Mark.Stamp().Entry == c.view.Entry
	if stamped && !c.view.Short {
		status.Offset = c.stream.Offset()
	}
	return status
}
