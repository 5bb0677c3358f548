package monitor

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/position"
)

// A master that comes back blank begins a lineage, and may take writes that were meant for the group.
// The servers can tell such strays from another group's data only until one of them restarts or a
// second failover comes, so a sentinel that has seen the beginning remembers it.

// maxStrays bounds the lineages that are remembered so.
const maxStrays = 8

func (c *Core) noteStray(server *instance) {
	report := server.report
	wasMaster := server == c.master || server.deposed
	bornHere := server.placed && wasMaster && report.StartedBlank && !report.Replica && c.isForeign(report)
	switch {
	case server.stranger:
		c.strays = slices.DeleteFunc(c.strays, func(lineage string) bool { return lineage == report.Lineage })
	case bornHere && !slices.Contains(c.strays, report.Lineage):
		c.strays = append(c.strays[max(len(c.strays)+1-maxStrays, 0):], report.Lineage)
	}
}

// mustYield reports whether a server is to rescue its data and take the master's, though it would refuse.
func (c *Core) mustYield(report position.Report) bool {
	isStray := c.isForeign(report) && slices.Contains(c.strays, report.Lineage) && position.MayBeStray(report.Position, c.now)
	return isStray || c.wasGivenUp(report)
}
