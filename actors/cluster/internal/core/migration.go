package core

// orphanMs gives a failover time to settle before a master counts as left without replicas.
const orphanMs = 5000

// considerMigration moves a spare replica to a master that has none. Every replica works out the
// same one: the lowest id among those of the masters that have the most.
func (c *Core) considerMigration() {
	master := c.master()
	if master == nil || !c.ok || !c.config.AllowMigration || c.tickedAt != c.now {
		return
	}
	working, most := map[string]int{}, 0
	for _, n := range c.list {
		above := c.nodes[n.MasterId]
		if above != nil {
			above.deservesReplica = true
			if !n.failing() {
				working[above.Id]++
				most = max(most, working[above.Id])
			}
		}
	}
	var spare, orphan *node
	for _, n := range c.list {
		if spare == nil && !n.failing() && !n.isMaster() && working[n.MasterId] == most {
			spare = n
		}
		switch {
		case !n.isVoter() || n.failing() || !n.deservesReplica || working[n.Id] > 0:
			n.orphanedAt = 0
		case n.orphanedAt == 0:
			n.orphanedAt = c.now
		case orphan == nil && c.now-n.orphanedAt >= orphanMs:
			orphan = n
		}
	}
	if orphan != nil && spare == c.me && int64(most) > c.config.MigrationBarrier && !master.failing() && !master.Yielding {
		c.notice("The master %s has no working replica, so this spare one moves to it.", orphan.label())
		c.follow(orphan, false)
	}
}
