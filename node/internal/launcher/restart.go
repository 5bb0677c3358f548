package launcher

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors"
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

// due says whether a dead member is to start now. Staying down only gives the others time to react,
// and a replaceable master time to be replaced. That must cost no write, so a server whose files
// outrank all its peers' data is started at once.
func (g *group) due(ctx context.Context, m *member, peers []*member, replaceable bool) bool {
	down := time.Since(m.death.at)
	if down < drainTime || time.Since(m.run.startedAt) < minLife {
		return false
	}
	if len(peers) > 0 && g.hasOnlyCopy(ctx, m, peers) {
		g.console.event("up", m.name+" has writes that no running server has, so it is not kept down")
		return true
	}
	awaitsFailover := replaceable && slices.ContainsFunc(peers, (*member).running)
	if awaitsFailover {
		return down >= g.DownAfter+failoverPatience
	}
	return down >= g.DownAfter+reactionTime
}

func (g *group) hasOnlyCopy(ctx context.Context, m *member, peers []*member) bool {
	// Under quorum the voters know what was acknowledged, and elect no server that lacks it.
	if g.Durability == "quorum" || m.death.position == "" || m.death.copy.alive() {
		return false
	}
	// A server that takes longer to answer might not be there in time for a promotion either.
	ctx, cancel := context.WithTimeout(ctx, g.DownAfter/2)
	defer cancel()
	copies, asked := make(chan *run, len(peers)), 0
	stored := m.death.position
	for _, peer := range peers {
		if peer.death == nil {
			asked++
			target, process := peer.target(), peer.run
			go func() {
				info, err := target.Ask(ctx, "INFO")
				if err != nil || actors.Outranks(stored, info.Text) {
					process = nil
				}
				copies <- process
			}()
		} else if actors.Outranks(peer.death.position, stored) {
			return false
		}
	}
	for range asked {
		m.death.copy = <-copies
		if m.death.copy != nil {
			return false
		}
	}
	return true
}

// restart takes the role as words for the console.
func (g *group) restart(m *member, role string, prepare func() error) {
	err := prepare()
	if err == nil {
		err = m.start()
	}
	if err != nil {
		m.death.at, m.run.startedAt = time.Now(), time.Now()
		g.console.event("up", err.Error())
		return
	}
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
