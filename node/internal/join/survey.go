package join

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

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
	// mayHoldData is true for a server that has keys or is still loading.
	mayHoldData bool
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
	fields := map[string]string{}
	for i := 0; i+1 < len(reply.Items); i += 2 {
		fields[reply.Items[i].Text] = reply.Items[i+1].Text
	}
	if r.epoch, err = strconv.ParseInt(fields["config-epoch"], 10, 64); err != nil {
		return err
	}
	return r.setMaster(fields["ip"], fields["port"])
}

func askServer(ctx context.Context, r *report) error {
	reply, err := r.from.Ask(ctx, "INFO")
	if err != nil {
		return err
	}
	fields := map[string]string{}
	for line := range strings.Lines(reply.Text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		fields[name] = value
		r.mayHoldData = r.mayHoldData || strings.HasPrefix(value, "keys=") || name == "loading" && value != "0"
	}
	if fields["role"] == "master" {
		r.master = r.from
		return nil
	}
	return r.setMaster(fields["master_host"], fields["master_port"])
}

func (r *report) setMaster(host, port string) (err error) {
	r.master = r.from
	r.master.Host = host
	if r.master.Port, err = strconv.Atoi(port); err != nil || host == "" {
		return fmt.Errorf("%s names no master", r.from.Address())
	}
	return nil
}

// decide names the master. Following the wrong one costs a blank node nothing, and the sentinels put
// it right. Becoming one could cost the group its data, so that may meet an obstacle.
func (g *group) decide(found survey) (master dial.Target, obstacle string) {
	if master = g.likelyMaster(found); master != g.self {
		return master, ""
	}
	for _, server := range found.servers {
		switch address := server.from.Address(); {
		case server.err != nil:
			return master, fmt.Sprintf("%s may hold data (%v)", address, server.err)
		case server.mayHoldData:
			return master, address + " holds data, so the sentinels must promote a server that has it"
		case server.master == server.from:
			return master, address + " is a master too"
		}
	}
	return master, ""
}

// likelyMaster believes the sentinel with the newest epoch, then a master, then a replica.
func (g *group) likelyMaster(found survey) dial.Target {
	master, newest := g.servers[0], int64(-1)
	for _, sentinel := range found.sentinels {
		if sentinel.err == nil && sentinel.epoch > newest {
			master, newest = sentinel.master, sentinel.epoch
		}
	}
	if newest >= 0 {
		return master
	}
	for _, server := range found.servers {
		if server.err != nil {
			continue
		}
		if master = server.master; master == server.from {
			break
		}
	}
	return master
}
