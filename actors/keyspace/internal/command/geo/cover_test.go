package geo

import (
	"math"
	"math/rand/v2"
	"testing"
)

// Areas of every size, also at the poles and the date line, against a test of each point.
func TestCellsHoldEveryPointOfTheAreaOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	within := func(limit float64) float64 { return (2*random.Float64() - 1) * limit }
	oftenAtTheEdge := func(limit float64) float64 { return max(-limit, min(limit, within(1.1*limit))) }
	found := 0
	for range 4000 {
		reach := math.Pow(10, 8*random.Float64()-0.5)
		a := area{centre: point{oftenAtTheEdge(maxLongitude), oftenAtTheEdge(maxLatitude)}, reachEast: reach, reachNorth: reach}
		a.isBox = random.IntN(2) == 0
		if a.isBox {
			a.reachNorth *= math.Pow(10, within(1))
		}
		cells := a.cells()
		for range 200 {
			east := within(a.reachEast / 5e4 / math.Cos(radians(a.centre.latitude)))
			p := point{math.Remainder(a.centre.longitude+east, 360), a.centre.latitude + within(min(170, a.reachNorth/1e5))}
			if math.Abs(p.latitude) >= maxLatitude {
				continue
			}
			score := float64(p.score())
			_, inside := a.holds(pointOf(score))
			if !inside {
				continue
			}
			found++
			holders := 0
			for _, c := range cells {
				low, high := c.scores()
				if low <= score && score < high {
					holders++
				}
			}
			if holders != 1 {
				t.Fatalf("%d cells of %+v hold %+v", holders, a, p)
			}
		}
	}
	if found < 100000 {
		t.Errorf("only %d points fell inside", found)
	}
}
