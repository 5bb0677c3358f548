package simulation

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"time"

	"github.com/understudy-db/understudy/node/internal/simulation/simdisk"
	"github.com/understudy-db/understudy/node/internal/simulation/simnet"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	formTime        = 30 * time.Second
	failoverTimeout = 10 * time.Second
	// settleTime covers repl-timeout, which is what ends a link whose other end lost its power.
	settleTime = 90 * time.Second
)

// mend ends the faults of the network and the disks.
func (g *group) mend() {
	g.world.journal.notef("the network and the disks are healthy")
	g.world.network.Heal()
	for _, m := range g.machines() {
		m.host.SetLink(simnet.Link{})
		m.health = simdisk.Health{}
		m.disk.SetHealth(m.health)
	}
}

// heal ends every fault, and starts whatever is down.
func (g *group) heal() {
	g.mend()
	start(g.machines()...)
}

// settleUnaided ends the story unless the group becomes whole by itself.
func (g *group) settleUnaided() {
	g.stopClients()
	var err error
	within(settleTime, func() bool {
		err = g.checkSettled()
		return err == nil
	})
	if err != nil {
		g.describe()
		g.world.failf("the group has not settled by itself after %v: %v", settleTime, err)
	}
}

// describe logs where each member stands.
func (g *group) describe() {
	show := func(m *machine, fields map[string]string, names ...string) {
		var text string
		for _, name := range names {
			if fields[name] != "" {
				text += " " + name + "=" + fields[name]
			}
		}
		g.world.journal.notef("%s on %s shows%s", m, m.address, text)
	}
	for _, m := range g.servers {
		show(m, m.info("replication"), "role", "master_host", "master_link_status", "refusal", "quorum_state", "quorum_voters", "quorum_refusal", "position")
	}
	for _, m := range g.sentinels {
		reply, _ := m.ask("SENTINEL", "MASTER", masterName)
		show(m, pairs(reply), "ip", "flags", "config-epoch", "num-slaves", "num-other-sentinels", "refusal", "position")
	}
}

// checkSettled wants every sentinel to name the same master and know all members, that master to
// take a write, and every other server to follow it and hold the same list.
func (g *group) checkSettled() error {
	master := g.master()
	if master == nil {
		return errors.New("the sentinels name no server of the group")
	}
	for _, sentinel := range g.sentinels {
		err := g.checkSentinel(sentinel, master)
		if err != nil {
			return fmt.Errorf("%s: %w", sentinel, err)
		}
	}
	return g.checkServers(master)
}

func (g *group) checkSentinel(sentinel, master *machine) error {
	reply, err := sentinel.ask("SENTINEL", "MASTER", masterName)
	if err != nil {
		return err
	}
	fields := pairs(reply)
	switch address := addressIn(fields); {
	case g.serverAt(address) != master:
		return fmt.Errorf("it names %s, and another names %s", address, master)
	case fields["flags"] != "master":
		return fmt.Errorf("its master %s is %s", master, fields["flags"])
	case fields["num-other-sentinels"] != "2":
		return fmt.Errorf("it knows %s other sentinels", fields["num-other-sentinels"])
	}
	reply, err = sentinel.ask("SENTINEL", "REPLICAS", masterName)
	if err != nil {
		return err
	}
	for _, m := range g.servers {
		isUp := func(replica resp.Value) bool {
			fields := pairs(replica)
			return g.serverAt(addressIn(fields)) == m && fields["flags"] == "slave" && fields["runid"] != ""
		}
		if m != master && !slices.ContainsFunc(reply.Items, isUp) {
			return fmt.Errorf("it does not know %s as a live replica", m)
		}
	}
	return nil
}

func (g *group) checkServers(master *machine) error {
	for _, m := range g.servers {
		info := m.info("replication")
		followed := net.JoinHostPort(info["master_host"], info["master_port"])
		switch {
		case m == master && info["role"] != "master":
			return fmt.Errorf("%s is named the master, and has the role %q", m, info["role"])
		case m == master:
		case info["role"] != "slave":
			return fmt.Errorf("%s has the role %q beside the master %s", m, info["role"], master)
		case g.serverAt(followed) != master:
			return fmt.Errorf("%s follows %s, not the master %s", m, followed, master)
		case info["master_link_status"] != "up":
			return fmt.Errorf("%s has no link to the master %s", m, master)
		}
	}
	err := g.tryWrite(master.endpoint(), 0)
	if err != nil {
		return fmt.Errorf("the master %s takes no write: %w", master, err)
	}
	return g.checkCopies(master)
}

func (g *group) checkCopies(master *machine) error {
	const lag = 10 * time.Millisecond
	time.Sleep(lag)
	original, err := master.list(listKey)
	if err != nil {
		return fmt.Errorf("%s: %w", master, err)
	}
	for _, m := range g.servers {
		copied, err := m.list(listKey)
		if err != nil {
			return fmt.Errorf("%s: %w", m, err)
		}
		if !slices.Equal(copied, original) {
			return fmt.Errorf("the %d writes on %s differ from the %d on the master %s", len(copied), m, len(original), master)
		}
	}
	return nil
}

func pairs(reply resp.Value) map[string]string {
	fields := map[string]string{}
	for i := 0; i+1 < len(reply.Items); i += 2 {
		fields[reply.Items[i].Text] = reply.Items[i+1].Text
	}
	return fields
}

func addressIn(fields map[string]string) string {
	return net.JoinHostPort(fields["ip"], fields["port"])
}
