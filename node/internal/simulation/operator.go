package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// operatorPatience is how long a refusal must stand before the operator acts on it.
	operatorPatience = 30 * time.Second
	// maxCommands is how many printed commands a group may need, one after the other.
	maxCommands = 6
)

// wayOut is the command that a refusal prints, and where to run it.
type wayOut struct {
	on      *machine
	command string
}

// wayOut returns the first that a sentinel or else a server shows, as "understudy status" does.
func (g *group) wayOut() wayOut {
	for _, sentinel := range g.sentinels {
		reply, _ := sentinel.ask("SENTINEL", "MASTER", masterName)
		command := pairs(reply)["way-out"]
		if command != "" {
			return wayOut{sentinel, command}
		}
	}
	for _, server := range g.servers {
		info := server.info("replication")
		command := cmp.Or(info["refusal_way_out"], info["quorum_way_out"])
		if command != "" {
			return wayOut{server, command}
		}
	}
	return wayOut{}
}

// settle waits for the group to become whole, with an operator who knows nothing but to paste the
// commands that refusals print.
func (g *group) settle() {
	g.stopClients()
	for commands := 0; ; commands++ {
		way, err := g.settlesOrRefuses()
		switch {
		case err == nil:
			return
		case way.on == nil:
			g.describe()
			g.world.failf("the group has not settled, and no refusal names a command: %v", err)
		case commands == maxCommands:
			g.describe()
			g.world.failf("the group has not settled after %d printed commands: %v", commands, err)
		}
		g.describe()
		g.world.journal.notef("the operator is needed: %v", err)
		g.world.journal.pasted(fmt.Sprintf("%s on %s, since %v", way.command, way.on, err))
		if !g.overridden && g.hasCompleteCopy() {
			g.world.journal.notef("a server holds every acknowledged write")
			g.world.journal.count("refusals beside a complete copy", 1)
		}
		g.overridden = true
		way.on.do(strings.Fields(way.command)...)
	}
}

// hasCompleteCopy reports whether some server holds every acknowledged write, so that a refusal may be needless.
func (g *group) hasCompleteCopy() bool {
	return slices.ContainsFunc(g.servers, func(m *machine) bool { return len(g.lackedBy(m)) == 0 })
}

// lackedBy returns the acknowledged writes that a server does not show.
func (g *group) lackedBy(m *machine) writeSet {
	lacked := acknowledgedIn(g.history.all())
	list, _ := m.list(listKey) // one that does not answer shows none
	for _, write := range list {
		delete(lacked, write)
	}
	return lacked
}

// settlesOrRefuses waits until the group is whole or a refusal has stood for long enough.
func (g *group) settlesOrRefuses() (way wayOut, err error) {
	since := time.Now()
	within(settleTime, func() bool {
		err = g.checkSettled()
		if err == nil {
			return true
		}
		shown := g.wayOut()
		if shown != way {
			way, since = shown, time.Now()
		}
		return way.on != nil && time.Since(since) >= operatorPatience
	})
	return way, err
}
