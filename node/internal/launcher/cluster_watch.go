package launcher

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"text/tabwriter"

	"github.com/understudy-db/understudy/node/internal/formation"
)

// look shows what has changed. It takes each node's role from that node, and failures from the
// first that answers.
func (s *shards) look(ctx context.Context) {
	var overview []formation.Line
	for _, m := range s.servers {
		lines, err := formation.Nodes(ctx, m.target())
		if err != nil {
			continue
		}
		if overview == nil {
			overview = lines
		}
		now, before := lines[0], s.seen[m]
		now.Failed = before.Failed
		s.seen[m] = now
		if now.Master != before.Master {
			s.console.event("cluster", fmt.Sprintf("%s is now %s", m.name, s.role(now)))
		}
	}
	for _, line := range overview {
		m := s.withID(line.ID)
		if m != nil && line.Failed != s.seen[m].Failed {
			now, change := s.seen[m], " answers again"
			now.Failed = line.Failed
			if now.Failed {
				change = " has failed, by a majority of the masters"
			}
			s.seen[m] = now
			s.console.event("cluster", m.name+change)
		}
	}
}

func (s *shards) withID(id string) *member {
	for m, standing := range s.seen {
		if standing.ID == id {
			return m
		}
	}
	return nil
}

func (s *shards) role(line formation.Line) string {
	if line.Master == "" {
		return "the master of slots " + abridged(line.Slots)
	}
	master := s.withID(line.Master)
	if master != nil {
		return "a replica of " + master.name
	}
	return "a replica of " + line.Master
}

func abridged(slots string) string {
	const shown = 3
	ranges := strings.Fields(slots)
	switch {
	case len(ranges) == 0:
		return "none"
	case len(ranges) > shown:
		return strings.Join(ranges[:shown], ",") + ",..."
	default:
		return strings.Join(ranges, ",")
	}
}

func (s *shards) summary() string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "\nNODE\tROLE\tADDRESS\tPID\tSLOTS\tLOG\n")
	var victim *member
	for _, m := range s.servers {
		role, slots := "master", abridged(s.seen[m].Slots)
		id := s.seen[m].Master
		if id != "" {
			role, slots = "replica", "-"
			if s.withID(id) != nil {
				slots = "as " + s.withID(id).name
			}
		} else if victim == nil && s.mayBeReplaced(m) {
			victim = m
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\t%s\n", m.name, role, m.address(), m.pid(), slots, filepath.Join(m.name, "log"))
	}
	first := s.servers[0]
	fmt.Fprint(table, "\n")
	if s.pageURL != "" {
		fmt.Fprintf(table, "Watch the cluster:\t%s\n", s.pageURL)
	}
	fmt.Fprintf(table, "Connect:\tunderstudy cli -p %d, or any Redis Cluster client\n", first.port)
	fmt.Fprintf(table, "See its actors:\tunderstudy tree %s\n", first.address())
	if victim != nil {
		fmt.Fprintf(table, "Cause a failover:\tkill -9 %d\n", victim.pid())
	}
	table.Flush()
	return text.String() + "\nReady. Events follow; Ctrl-C stops the cluster.\n"
}
