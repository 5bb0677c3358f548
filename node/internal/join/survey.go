package join

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/dial"
)

const surveyTimeout = 2 * time.Second

// report is what another node says about itself and the master.
type report struct {
	from dial.Target
	err  error
	// master is the one that a sentinel watches or a replica follows. A master names itself.
	master dial.Target
	epoch  int64
	// A server's INFO, which has its position, and the id of its process.
	info, runID string
}

type survey struct{ sentinels, servers []report }

func (g *group) survey(ctx context.Context) survey {
	ctx, cancel := context.WithTimeout(ctx, surveyTimeout)
	defer cancel()
	var asking sync.WaitGroup
	askAll := func(nodes []dial.Target, ask func(context.Context, *report) error) []report {
		nodes = slices.DeleteFunc(slices.Clone(nodes), func(node dial.Target) bool { return node == g.self })
		reports := make([]report, len(nodes))
		for i, node := range nodes {
			reports[i].from = node
			asking.Go(func() { reports[i].err = ask(ctx, &reports[i]) })
		}
		return reports
	}
	found := survey{askAll(g.sentinels, g.askSentinel), askAll(g.servers, askServer)}
	asking.Wait()
	return found
}

func (g *group) askSentinel(ctx context.Context, r *report) error {
	reply, err := r.from.Ask(ctx, "SENTINEL", "MASTER", g.name)
	if err != nil {
		return err
	}
	fields := dial.Fields(reply)
	r.epoch, err = strconv.ParseInt(fields["config-epoch"], 10, 64)
	if err != nil {
		return err
	}
	return r.setMaster(fields["ip"], fields["port"])
}

func askServer(ctx context.Context, r *report) error {
	reply, err := r.from.Ask(ctx, "INFO")
	if err != nil {
		return err
	}
	fields := dial.ParseInfo(reply.Text)
	r.info, r.runID = reply.Text, fields["run_id"]
	if fields["role"] == "master" {
		r.master = r.from
		return nil
	}
	return r.setMaster(fields["master_host"], fields["master_port"])
}

func (r *report) setMaster(host, port string) (err error) {
	r.master = r.from
	r.master.Host = host
	r.master.Port, err = strconv.Atoi(port)
	if err != nil || host == "" {
		return fmt.Errorf("%s names no master", r.from.Address())
	}
	return nil
}

// blank is the position of a node on its first boot.
const blank = ""

// decide names the master. Following the wrong one costs a blank node nothing, and the sentinels put
// it right. Becoming one could cost the group its data, so every other server must have been heard,
// and none may outrank a blank one.
func (g *group) decide(found survey) (master dial.Target, obstacle string) {
	master = g.likelyMaster(found)
	if master != g.self {
		return master, ""
	}
	// A name only says where to try, and may still lead to an address that another server has taken.
	heardAt := map[string]string{}
	for _, server := range found.servers {
		address := server.from.Address()
		switch {
		case server.err != nil:
			return master, fmt.Sprintf("%s may hold data (%v)", address, server.err)
		case actors.Outranks(server.info, blank):
			return master, address + " holds data, so the sentinels must promote a server that has it"
		case server.isMaster():
			return master, address + " is a master too"
		case heardAt[server.runID] != "":
			return master, fmt.Sprintf("%s and %s lead to the same server, so one of them has not been heard", heardAt[server.runID], address)
		}
		heardAt[server.runID] = address
	}
	return master, ""
}

func (r report) isMaster() bool { return r.master == r.from }

// likelyMaster believes the sentinel with the newest epoch, and else the server whose data wins:
// of equals, a master rather than a replica.
func (g *group) likelyMaster(found survey) dial.Target {
	var best *report
	for _, sentinel := range found.sentinels {
		if sentinel.err == nil && (best == nil || sentinel.epoch > best.epoch) {
			best = &sentinel
		}
	}
	if best != nil {
		return best.master
	}
	for _, server := range found.servers {
		if server.err == nil && (best == nil || server.precedes(*best)) {
			best = &server
		}
	}
	if best == nil {
		return g.servers[0]
	}
	return best.master
}

func (r report) precedes(other report) bool {
	if actors.Outranks(other.info, r.info) {
		return false
	}
	return actors.Outranks(r.info, other.info) || r.isMaster() && !other.isMaster()
}
