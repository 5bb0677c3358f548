package launcher

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/formation"
	"github.com/understudy-db/understudy/proto/conf"
)

const busOffset = 10000

// shards is a cluster: masters that share the slots, each with its replicas.
type shards struct {
	*group
	// seen is how each node stood at the last look.
	seen map[*member]formation.Line
}

func (o Options) serverCount() int {
	if o.Cluster {
		return o.Masters * (o.Replicas + 1)
	}
	return o.Replicas + 1
}

func (o Options) checkCluster() error {
	const maxPort = 65535
	switch {
	case o.Masters < 1 || o.Masters > maxMembers:
		return fmt.Errorf("--masters must be from 1 to %d", maxMembers)
	case o.Replicas < 0 || o.Replicas > maxMembers || o.serverCount() > 2*maxMembers:
		return fmt.Errorf("--replicas must be 0 or more, and a cluster here may have %d nodes at most", 2*maxMembers)
	case o.Port < 1 || o.Port > maxPort+1-busOffset-o.serverCount():
		return fmt.Errorf("--port must be from 1 to %d, since each node's bus is %d above its port", maxPort+1-busOffset-o.serverCount(), busOffset)
	case o.DownAfter < 500*time.Millisecond:
		return errors.New("--down-after must be at least 500ms in a cluster")
	}
	return nil
}

// checkShape keeps a directory from being resumed as something that its data does not fit.
func (o Options) checkShape() error {
	_, err := os.Stat(filepath.Join(o.Dir, groupFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	previous, err := Saved(o.Dir)
	switch {
	case err != nil:
		return err
	case previous.Cluster && !o.Cluster:
		return fmt.Errorf("%s holds a cluster: choose another directory with --dir", o.Dir)
	case !previous.Cluster && o.Cluster:
		return fmt.Errorf("%s holds a group with one master: choose another directory with --dir", o.Dir)
	case o.Cluster && (previous.Masters != o.Masters || previous.Replicas != o.Replicas):
		return fmt.Errorf("the cluster in %s was made with --masters %d --replicas %d: keep those, or choose another directory with --dir", o.Dir, previous.Masters, previous.Replicas)
	}
	return nil
}

func (s *shards) run(ctx context.Context, hurry <-chan struct{}) error {
	err := s.writeFiles()
	if err != nil {
		return err
	}
	err = s.start(ctx)
	if err == nil {
		s.supervise(ctx)
	} else if ctx.Err() != nil {
		err = nil
	}
	// Masters go first, so that their replicas get their last writes.
	s.console.event("up", "stopping")
	var masters, replicas []*member
	for _, m := range s.servers {
		if s.seen[m].Master == "" {
			masters = append(masters, m)
		} else {
			replicas = append(replicas, m)
		}
	}
	failures := append(stopTogether(masters, hurry), stopTogether(replicas, hurry)...)
	s.console.event("up", "stopped; the data is in "+s.Dir)
	return errors.Join(append(failures, err)...)
}

func (s *shards) writeFiles() error {
	// With the others' addresses, the nodes find each other after a change of --port.
	join := []string{"gossip-join"}
	for _, m := range s.servers {
		bus := &member{name: m.name + "'s bus", port: m.port + busOffset}
		err := bus.checkPort()
		if err != nil {
			return err
		}
		join = append(join, bus.address())
	}
	timeout := []string{"cluster-node-timeout", strconv.FormatInt(s.DownAfter.Milliseconds(), 10)}
	lines := [][]string{{"cluster-enabled", "yes"}, timeout, join}
	previous, err := Saved(s.Dir)
	if err != nil {
		return err
	}
	if s.Durability == "quorum" || previous.Durability == "quorum" {
		lines = append(lines, []string{"durability", s.Durability})
	}
	for _, m := range s.servers {
		err := m.prepare()
		if err != nil {
			return err
		}
		err = conf.SetLines(m.configPath(), lines...)
		if err != nil {
			return err
		}
	}
	return s.save()
}

func (s *shards) start(ctx context.Context) error {
	s.console.print(fmt.Sprintf("Starting a cluster in %s\n", s.Dir))
	err := s.startStage(ctx, s.servers, "", nil)
	if err != nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, formingPatience)
	defer cancel()
	var nodes []dial.Target
	for _, m := range s.servers {
		nodes = append(nodes, m.target())
	}
	err = formation.Form(limited, nodes, s.Replicas, io.Discard)
	if err != nil {
		return fmt.Errorf("can't form the cluster: %w", err)
	}
	isServing := func(ctx context.Context, m *member) bool { return formation.Serving(ctx, m.target()) }
	for _, m := range s.servers {
		err := await(limited, m, isServing)
		if errors.Is(err, context.DeadlineExceeded) {
			s.console.event("up", fmt.Sprintf("%s is not serving yet; see %s", m.name, m.logPath()))
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (s *shards) supervise(ctx context.Context) {
	for _, m := range s.servers {
		lines, err := formation.Nodes(ctx, m.target())
		if err == nil {
			s.seen[m] = lines[0]
		}
	}
	s.console.print(s.summary())
	for dial.Pause(ctx, 5*pollInterval) {
		s.look(ctx)
		for _, m := range s.noteDeaths() {
			if s.due(ctx, m, place{peers: s.shardOf(m), master: s.seen[m].Master == "", replaceable: s.mayBeReplaced(m)}) {
				s.restart(m, "", func() error { return nil })
			}
		}
	}
}

// shardOf returns the other nodes that hold the same data.
func (s *shards) shardOf(m *member) []*member {
	masterOf := func(m *member) string { return cmp.Or(s.seen[m].Master, s.seen[m].ID) }
	return slices.DeleteFunc(slices.Clone(s.servers), func(other *member) bool { return other == m || masterOf(other) != masterOf(m) })
}

// mayBeReplaced needs a replica and, unless the shard elects by itself, enough masters for a majority without this one.
func (s *shards) mayBeReplaced(master *member) bool {
	for m, standing := range s.seen {
		if (s.Masters > 2 || s.Durability == "quorum") && m.running() && standing.Master != "" && standing.Master == s.seen[master].ID {
			return true
		}
	}
	return false
}
