package simulation

func (g *group) takeWayOut() bool { return false }
