package store

// population counts keys: all of them, and those that expire.
type population struct{ keys, volatile int }

func (p population) of(volatileOnly bool) int {
	if volatileOnly {
		return p.volatile
	}
	return p.keys
}

const (
	tallyShift  = 4
	tallyFanout = 1 << tallyShift
)

// tally holds the populations of a row of places, with sums above them, so that changing one and
// finding the place of the nth key both take a few steps.
type tally struct {
	// The first level has the places. Each further one sums runs of the level below, down to one total.
	levels [][]population
}

func newTally(places int) *tally {
	t := &tally{levels: [][]population{make([]population, places)}}
	for places > 1 {
		places = (places + tallyFanout - 1) / tallyFanout
		t.levels = append(t.levels, make([]population, places))
	}
	return t
}

func (t *tally) total() population { return t.levels[len(t.levels)-1][0] }

func (t *tally) set(place int, now population) {
	before := t.levels[0][place]
	for _, level := range t.levels {
		level[place].keys += now.keys - before.keys
		level[place].volatile += now.volatile - before.volatile
		place >>= tallyShift
	}
}

// find returns the place of the nth key, counted from zero.
func (t *tally) find(n int, volatileOnly bool) (place int) {
	for height := len(t.levels) - 2; height >= 0; height-- {
		level := t.levels[height]
		for place <<= tallyShift; n >= level[place].of(volatileOnly); place++ {
			n -= level[place].of(volatileOnly)
		}
	}
	return place
}
