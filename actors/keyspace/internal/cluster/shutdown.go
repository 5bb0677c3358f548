package cluster

// HoldsSlots reports whether this node is a master with slots.
func (s *Cluster) HoldsSlots() bool {
	return s.Me != nil && s.Master == nil && len(s.Me.Node.Slots) > 0
}
