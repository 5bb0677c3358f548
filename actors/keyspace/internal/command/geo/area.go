package geo

import (
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/rounded"
)

const (
	earthRadiusMeters = 6372797.560856
	radiansPerDegree  = math.Pi / 180
)

// The conversions in this file forbid a fused multiply-add, so that every processor gives the same digits.
func radians(degrees float64) float64 { return float64(degrees * radiansPerDegree) }

func northSouthMeters(a, b point) float64 {
	return earthRadiusMeters * math.Abs(radians(b.latitude)-radians(a.latitude))
}

// metersBetween is quick, and may be off in the last digits.
func metersBetween(a, b point) float64 { return haversine(a, b, math.Sin, math.Cos, math.Asin) }

// preciseMetersBetween is for a distance of which every digit shows.
func preciseMetersBetween(a, b point) float64 {
	return haversine(a, b, rounded.Sin, rounded.Cos, rounded.Asin)
}

func haversine(a, b point, sin, cos, asin func(float64) float64) float64 {
	across := sin((radians(b.longitude) - radians(a.longitude)) / 2)
	if across == 0 {
		return northSouthMeters(a, b)
	}
	latitudeA, latitudeB := radians(a.latitude), radians(b.latitude)
	along := sin((latitudeB - latitudeA) / 2)
	squaredHalfChord := float64(along*along) + float64(cos(latitudeA)*cos(latitudeB)*across*across)
	return 2 * earthRadiusMeters * asin(math.Sqrt(min(squaredHalfChord, 1)))
}

// area is a circle, a box or a polygon. For a circle, both reaches are its radius.
type area struct {
	centre point
	isBox  bool
	// In metres from the centre.
	reachEast, reachNorth float64
	// polygon is nil for the other shapes.
	polygon polygon
}

// holds reports whether a point lies inside, and how far from the centre.
func (a *area) holds(p point) (meters float64, inside bool) {
	if a.polygon != nil {
		return metersBetween(a.centre, p), a.polygon.holds(p)
	}
	if a.isBox && (northSouthMeters(p, a.centre) > a.reachNorth || metersBetween(p, point{a.centre.longitude, p.latitude}) > a.reachEast) {
		return 0, false
	}
	meters = metersBetween(a.centre, p)
	onTheRim := !a.isBox && math.Abs(meters-a.reachEast) < meters*1e-12
	if onTheRim {
		meters = preciseMetersBetween(a.centre, p)
	}
	return meters, a.isBox || meters <= a.reachEast
}

// extent returns how many degrees the area reaches from its centre, to the east or west and to the
// north or south.
func (a *area) extent() (east, north float64) {
	northAngle, eastAngle := a.reachNorth/earthRadiusMeters, a.reachEast/earthRadiusMeters
	latitude := radians(math.Abs(a.centre.latitude))
	north = northAngle / radiansPerDegree
	if a.isBox {
		// A box is widest on the parallel nearest to the pole. Two points of one parallel that are
		// an angle d apart differ by a longitude l with sin(d/2) = cos(latitude) sin(l/2).
		farthest := min(latitude+northAngle, radians(maxLatitude))
		sine := math.Sin(min(eastAngle, math.Pi)/2) / math.Cos(farthest)
		return 2 * math.Asin(min(sine, 1)) / radiansPerDegree, north
	}
	holdsAPole := latitude+northAngle >= math.Pi/2
	if holdsAPole {
		return maxLongitude, north
	}
	// The meridian that touches a circle makes a right angle with its radius, so the law of sines applies.
	return math.Asin(min(math.Sin(eastAngle)/math.Cos(latitude), 1)) / radiansPerDegree, north
}

// cells returns distinct cells that cover the area.
func (a *area) cells() []cell {
	if a.polygon != nil {
		return a.polygon.cells(a.centre)
	}
	east, north := a.extent()
	return cover(a.centre, east, north)
}
