package launcher

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// reactionTime is how long, beyond down-after, the others get to notice that a member has died.
	reactionTime = time.Second
	// failoverPatience is how long, beyond down-after, a dead master is kept down for a failover.
	failoverPatience = 30 * time.Second
	// drainTime lets replicas apply what their dead master had sent.
	drainTime = 100 * time.Millisecond
	// A member that keeps dying is started no more often than this.
	minLife = time.Second
)

// death is what is known of a member that waits to be started again.
type death struct {
	at time.Time
	// position is that of its files.
	position string
	// copy is a process that was found to hold all that those files do.
	copy *run
}

func (m *member) storedPosition() string {
	config, err := m.load()
	if err != nil || m.sentinel {
		return ""
	}
	return actors.StoredPosition(config.Settings)
}

// noteDeaths comes before any restart, so that each decision knows the files of all who are dead.
func (g *group) noteDeaths() (dead []*member) {
	for _, m := range g.all() {
		if m.running() {
			continue
		}
		if m.death == nil {
			m.death = &death{at: time.Now(), position: m.storedPosition()}
			g.console.event("up", m.exitReport())
		}
		dead = append(dead, m)
	}
	return dead
}

// place is what a dead member's group expects of it.
type place struct {
	// peers are the other servers that hold the same data.
	peers []*member
	// master says that it was one, and replaceable that the group can promote a peer.
	master, replaceable bool
}

// due says whether a dead member is to start now. Staying down only gives the others time to react,
// and a replaceable master time to be replaced. That must cost no write: a server whose files outrank
// all its peers' data is started at once, and those that it outranks wait until it answers.
func (g *group) due(ctx context.Context, m *member, at place) bool {
	down := time.Since(m.death.at)
	switch {
	case down < drainTime || time.Since(m.run.startedAt) < minLife:
		return false
	case down >= g.DownAfter+failoverPatience:
		return true
	}
	// A server that takes longer to answer might not be there in time for a promotion either.
	ctx, cancel := context.WithTimeout(ctx, g.DownAfter/2)
	defer cancel()
	switch {
	case slices.ContainsFunc(at.peers, func(peer *member) bool { return peer.startsAheadOf(ctx, m) }):
		return false
	case g.hasOnlyCopy(ctx, m, at):
		g.console.event("up", m.name+" has writes that no running server has, so it is not kept down")
		return true
	case at.replaceable && slices.ContainsFunc(at.peers, (*member).running):
		return false
	}
	return down >= g.DownAfter+reactionTime
}

// startsAheadOf reports whether a server has yet to answer after a restart from files that outrank
// those of a dead one.
func (m *member) startsAheadOf(ctx context.Context, dead *member) bool {
	if !m.running() || !actors.Outranks(m.run.restartedFrom, dead.death.position) {
		return false
	}
	reply, err := m.target().Ask(ctx, "PING")
	if err == nil || reply.Err() != nil {
		m.run.restartedFrom = ""
	}
	return m.run.restartedFrom != ""
}

func (g *group) hasOnlyCopy(ctx context.Context, m *member, at place) bool {
	stored := m.death.position
	// Under quorum the voters know what was acknowledged, and elect no server that lacks it.
	if g.Durability == "quorum" || len(at.peers) == 0 || stored == "" || m.death.copy.alive() {
		return false
	}
	type answer struct {
		from *run
		info resp.Value
		err  error
	}
	answers, asked := make(chan answer, len(at.peers)), 0
	for _, peer := range at.peers {
		if peer.death != nil {
			if actors.Outranks(peer.death.position, stored) {
				return false
			}
			continue
		}
		asked++
		target, process := peer.target(), peer.run
		go func() {
			info, err := target.Ask(ctx, "INFO")
			answers <- answer{process, info, err}
		}()
	}
	allAnswered := true
	for range asked {
		got := <-answers
		if got.err == nil && !actors.Outranks(stored, got.info.Text) {
			m.death.copy = got.from
			return false
		}
		allAnswered = allAnswered && got.err == nil
	}
	// A silent peer may lack a dead master's writes, but it is most likely a dead replica's master.
	return allAnswered || at.master
}

// restart takes the role as words for the console.
func (g *group) restart(m *member, role string, prepare func() error) {
	stored := m.death.position
	err := prepare()
	if err == nil {
		err = m.start()
	}
	if err != nil {
		m.death.at, m.run.startedAt = time.Now(), time.Now()
		g.console.event("up", err.Error())
		return
	}
	m.run.restartedFrom = stored
	g.console.event("up", fmt.Sprintf("%s started again%s (pid %d)", m.name, role, m.pid()))
}

// furthest returns the index of the server whose files win, which is first unless others outrank its.
func furthest(servers []*member, first int) int {
	best, position := first, servers[first].storedPosition()
	for i, server := range servers {
		other := server.storedPosition()
		if actors.Outranks(other, position) {
			best, position = i, other
		}
	}
	return best
}
