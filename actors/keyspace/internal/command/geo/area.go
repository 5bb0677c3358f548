package geo

import (
	"math"
	"slices"
)

const (
	earthRadiusMeters = 6372797.560856
	halfEquatorMeters = 20037726.37
	radiansPerDegree  = math.Pi / 180
)

func radians(degrees float64) float64 { return degrees * radiansPerDegree }

func northSouthMeters(a, b point) float64 {
	return earthRadiusMeters * math.Abs(radians(b.latitude)-radians(a.latitude))
}

// metersBetween is the haversine formula.
func metersBetween(a, b point) float64 {
	across := math.Sin((radians(b.longitude) - radians(a.longitude)) / 2)
	if across == 0 {
		return northSouthMeters(a, b)
	}
	latitudeA, latitudeB := radians(a.latitude), radians(b.latitude)
	along := math.Sin((latitudeB - latitudeA) / 2)
	haversine := along*along + math.Cos(latitudeA)*math.Cos(latitudeB)*across*across
	return 2 * earthRadiusMeters * math.Asin(math.Sqrt(min(haversine, 1)))
}

// area is a circle or a box. For a circle, both reaches are its radius.
type area struct {
	centre point
	isBox  bool
	// In metres from the centre.
	reachEast, reachNorth float64
}

// holds reports whether a point lies inside, and how far from the centre.
func (a *area) holds(p point) (meters float64, inside bool) {
	if a.isBox && (northSouthMeters(p, a.centre) > a.reachNorth || metersBetween(p, point{a.centre.longitude, p.latitude}) > a.reachEast) {
		return 0, false
	}
	meters = metersBetween(a.centre, p)
	return meters, a.isBox || meters <= a.reachEast
}

// bounds returns the corners of a rectangle of degrees around the area.
func (a *area) bounds() (low, high point) {
	north := a.reachNorth / earthRadiusMeters / radiansPerDegree
	// A degree of longitude is shortest on the side towards the pole.
	east := a.reachEast / earthRadiusMeters / math.Cos(radians(math.Abs(a.centre.latitude)+north)) / radiansPerDegree
	return point{a.centre.longitude - east, a.centre.latitude - north}, point{a.centre.longitude + east, a.centre.latitude + north}
}

// level guesses the finest grid on which a cell and its neighbours cover the area.
func (a *area) level() int {
	reach := a.reachEast
	if a.isBox {
		reach = math.Hypot(a.reachEast, a.reachNorth)
	}
	if reach == 0 {
		return finestLevel
	}
	level := -1
	for ; reach < halfEquatorMeters; reach *= 2 {
		level++
	}
	for _, narrowing := range [...]float64{66, 80} {
		if math.Abs(a.centre.latitude) > narrowing {
			level--
		}
	}
	return min(max(level, 1), finestLevel)
}

// Unsorted results come cell by cell in this order, as they do from Redis.
var neighbourhood = [...]struct{ east, north int }{{0, 0}, {0, 1}, {0, -1}, {1, 0}, {-1, 0}, {1, 1}, {-1, 1}, {1, -1}, {-1, -1}}

// cells returns distinct cells that cover the area.
func (a *area) cells() []cell {
	low, high := a.bounds()
	middle := cellOf(a.centre, a.level(), maxLatitude)
	blockLow, _ := middle.moved(-1, -1).corners()
	_, blockHigh := middle.moved(1, 1).corners()
	if middle.level > 1 && (blockLow.longitude > low.longitude || blockLow.latitude > low.latitude ||
		blockHigh.longitude < high.longitude || blockHigh.latitude < high.latitude) {
		middle = cellOf(a.centre, middle.level-1, maxLatitude)
	}
	ownLow, ownHigh := middle.corners()
	cells := make([]cell, 0, len(neighbourhood))
	for _, step := range neighbourhood {
		unreached := step.east < 0 && ownLow.longitude < low.longitude || step.east > 0 && ownHigh.longitude > high.longitude ||
			step.north < 0 && ownLow.latitude < low.latitude || step.north > 0 && ownHigh.latitude > high.latitude
		if next := middle.moved(step.east, step.north); (!unreached || middle.level == 1) && !slices.Contains(cells, next) {
			cells = append(cells, next)
		}
	}
	return cells
}
