package position

import (
	"fmt"
	"time"
)

const (
	// BlankFor is how long a server that started without data says so. Later, Redis may have
	// forgotten its replication ids for want of replicas, and would look like a stranger.
	BlankFor = time.Hour
	// A dataset older than this is never taken for the stray writes of a blank master.
	strayFor = 10 * time.Minute
)

// guess returns why a replica must not take the data of a master that it cannot place in its own
// group's epochs, or nothing.
func guess(o Offer, c Comparison) string {
	own, master := o.Own, o.Master
	related := c.Fork != NoFork || own.Lineage != "" && own.Lineage == master.Lineage
	sameProcess := master.Node != "" && master.Node == o.LastMaster
	switch {
	case related || sameProcess || Stray(own.Position, master, o.NowMs):
		return ""
	case master.Empty:
		return "the master is empty and shares no history with the data held here"
	case o.Trust == Configured:
		return ""
	case c.Verdict == Foreign && !master.Adopted:
		return fmt.Sprintf("the master's data has lineage %s, and the data held here has lineage %s", master.Lineage, own.Lineage)
	case master.StartedBlank:
		return "the master started without data and shares no history with the data held here"
	}
	return ""
}

// Stray recognises the data of a master that came back blank and took writes before it heard of
// the failover: its lineage was born after the promoted replica lost it.
func Stray(data Position, promoted Report, nowMs int64) bool {
	return MayBeStray(data, nowMs) && Age(data.Lineage, nowMs).Milliseconds() < promoted.OrphanedMs
}

// MayBeStray reports whether data is young enough for that.
func MayBeStray(data Position, nowMs int64) bool { return Age(data.Lineage, nowMs) < strayFor }
