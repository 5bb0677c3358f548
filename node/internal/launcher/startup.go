package launcher

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
)

// formingPatience bounds the wait for members to find each other. Loading data has no bound.
const formingPatience = 30 * time.Second

// electionPatience is how long a quorum's master gets to lead without the sentinels.
const electionPatience = 5 * time.Second

// start brings the sentinels up last, so that their first look finds every replica.
func (g *group) start(ctx context.Context) error {
	g.console.print(fmt.Sprintf("Starting %s in %s\n", g.Name, g.Dir))
	err := g.startStage(ctx, []*member{g.master}, "", nil)
	if err != nil {
		return err
	}
	err = g.startStage(ctx, g.replicas(), "", nil)
	if err != nil {
		return err
	}
	if g.Durability == "quorum" && !g.electsItself(ctx) {
		// It may be giving way to a voter that has more, which only the sentinels can elect.
		err = g.startSentinels(ctx)
		g.master = g.servers[g.recordedMaster()]
		if err != nil {
			return err
		}
		return g.awaitServers(ctx)
	}
	err = g.awaitServers(ctx)
	if err != nil {
		return err
	}
	return g.startSentinels(ctx)
}

func (g *group) electsItself(ctx context.Context) bool {
	limited, cancel := context.WithTimeout(ctx, electionPatience)
	defer cancel()
	return await(limited, g.master, hasQuorum) == nil
}

func (g *group) awaitServers(ctx context.Context) error {
	err := g.awaitJoining(ctx, g.replicas(), "has not synchronised with the master yet", isInSync)
	if err != nil || g.Durability != "quorum" {
		return err
	}
	return g.awaitJoining(ctx, []*member{g.master}, "has no majority of voters yet", hasQuorum)
}

func (g *group) startSentinels(ctx context.Context) error {
	return g.startStage(ctx, g.sentinels, "has not found the whole group yet", g.knowsEveryone)
}

func (g *group) startStage(ctx context.Context, members []*member, complaint string, joined func(context.Context, *member) bool) error {
	for _, m := range members {
		err := m.start()
		if err != nil {
			return err
		}
	}
	for _, m := range members {
		err := await(ctx, m, isLoaded)
		if err != nil {
			return err
		}
	}
	if joined == nil {
		return nil
	}
	return g.awaitJoining(ctx, members, complaint, joined)
}

func (g *group) awaitJoining(ctx context.Context, members []*member, complaint string, joined func(context.Context, *member) bool) error {
	limited, cancel := context.WithTimeout(ctx, formingPatience)
	defer cancel()
	for _, m := range members {
		err := await(limited, m, joined)
		if errors.Is(err, context.DeadlineExceeded) {
			g.console.event("up", fmt.Sprintf("%s %s; see %s", m.name, complaint, m.logPath()))
		} else if err != nil {
			return err
		}
	}
	return nil
}

func await(ctx context.Context, m *member, condition func(context.Context, *member) bool) error {
	for !condition(ctx, m) {
		if !m.running() {
			return errors.New(m.exitReport())
		}
		if !dial.Pause(ctx, pollInterval) {
			return ctx.Err()
		}
	}
	return nil
}

func isLoaded(ctx context.Context, m *member) bool {
	reply, err := m.target().Ask(ctx, "PING")
	return err == nil || reply.Err() != nil && !strings.HasPrefix(reply.Text, "LOADING")
}

func isInSync(ctx context.Context, m *member) bool {
	reply, _ := m.target().Ask(ctx, "INFO", "replication")
	return strings.Contains(reply.Text, "master_link_status:up")
}

func hasQuorum(ctx context.Context, m *member) bool {
	reply, _ := m.target().Ask(ctx, "INFO", "replication")
	return strings.Contains(reply.Text, "quorum_state:serving")
}

func (g *group) knowsEveryone(ctx context.Context, m *member) bool {
	reply, _ := m.target().Ask(ctx, "SENTINEL", "MASTER", g.Name)
	master := dial.Fields(reply)
	if master["num-other-sentinels"] != strconv.Itoa(g.Sentinels-1) {
		return false
	}
	reply, _ = m.target().Ask(ctx, "SENTINEL", "REPLICAS", g.Name)
	usable := 0
	for _, replica := range reply.Items {
		if dial.Fields(replica)["master-link-status"] == "ok" {
			usable++
		}
	}
	return usable >= g.Replicas
}
