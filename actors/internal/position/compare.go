package position

// Verdict says what another dataset is to mine.
type Verdict int

// The verdicts.
const (
	// Unknown is the verdict where one side has no epoch or no lineage, and the histories do not
	// show that the other has all my writes.
	Unknown Verdict = iota
	// Same and Ahead have every write of mine. Ahead has more.
	Same
	Ahead
	// Behind and Diverged are of my epoch, and lack writes of mine. Diverged has others instead.
	Behind
	Diverged
	// Later and Earlier are of my lineage and another epoch.
	Later
	Earlier
	// Unsynced has no keys and has never had my data.
	Unsynced
	// Foreign is of another lineage.
	Foreign
)

// NoFork stands for a point of divergence that is not known.
const NoFork = -1

// Comparison is a verdict and its grounds.
type Comparison struct {
	Verdict Verdict
	// LacksMine says that I have writes that the other does not, and HasMore the reverse. Where the
	// fork is unknown, any data counts.
	LacksMine, HasMore bool
	// Fork is the offset up to which both have the same stream, or NoFork.
	Fork int64
}

// Compare judges another dataset from where mine stands.
func Compare(mine, other Position) Comparison {
	c := Comparison{Fork: fork(mine, other)}
	sameLineage := mine.Lineage != "" && mine.Lineage == other.Lineage
	if c.Fork == NoFork {
		c.LacksMine = !mine.Empty
		c.HasMore = !other.Empty
	} else {
		c.LacksMine = mine.Written > c.Fork
		c.HasMore = other.Written > c.Fork
	}
	switch {
	case c.Fork != NoFork || sameLineage:
		c.Verdict = amongRelatives(c, mine.Epoch, other.Epoch)
	case mine.Empty && other.Empty:
		c.Verdict = Same
	case other.Empty:
		c.Verdict = Unsynced
	case mine.Lineage != "" && other.Lineage != "":
		c.Verdict = Foreign
	}
	return c
}

func amongRelatives(c Comparison, mine, other uint64) Verdict {
	known := mine != 0 && other != 0
	switch {
	case known && other > mine:
		return Later
	case known && other < mine:
		return Earlier
	case !c.LacksMine && c.HasMore:
		return Ahead
	case !c.LacksMine:
		return Same
	case !known:
		return Unknown
	case c.HasMore:
		return Diverged
	}
	return Behind
}

// fork returns the furthest offset on a branch that both have.
func fork(mine, other Position) int64 {
	shared := int64(NoFork)
	for _, branch := range mine.Branches {
		theirs, found := other.Reach(branch.ID)
		if found {
			own, _ := mine.Reach(branch.ID)
			shared = max(shared, min(own, theirs))
		}
	}
	return shared
}
