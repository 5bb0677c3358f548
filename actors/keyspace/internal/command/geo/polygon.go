package geo

import (
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
)

// polygon is a ring of corners. Its edges are straight on a flat map of longitude and latitude, so
// none crosses the date line.
type polygon []point

const minCorners = 3

// parsePolygon reads a count and as many corners.
func parsePolygon(args [][]byte) (corners polygon, rest [][]byte, err error) {
	count, err := redis.IntegerIn(args[0], math.MinInt32, math.MaxInt32, redis.Error("ERR invalid number of vertices"))
	if err != nil {
		return nil, nil, err
	}
	rest = args[1:]
	if count < minCorners || count > int64(len(rest)/2) {
		return nil, nil, redis.Error("ERR GEOSEARCH BYPOLYGON must have at least 3 vertices")
	}
	corners = make(polygon, count)
	for i := range corners {
		corners[i], err = parsePoint(rest)
		if err != nil {
			return nil, nil, err
		}
		rest = rest[2:]
	}
	return corners, rest, nil
}

// centre returns the point of the globe above the corners' centre of mass. Distances are measured from it.
func (g polygon) centre() point {
	var x, y, z float64
	for _, corner := range g {
		longitude, latitude := radians(corner.longitude), radians(corner.latitude)
		x += float64(math.Cos(latitude) * math.Cos(longitude))
		y += float64(math.Cos(latitude) * math.Sin(longitude))
		z += math.Sin(latitude)
	}
	return point{math.Atan2(y, x) / radiansPerDegree, math.Atan2(z, math.Hypot(x, y)) / radiansPerDegree}
}

// holds counts the edges to the east of a point. Where the ring overlaps itself, twice inside is outside.
func (g polygon) holds(p point) (inside bool) {
	from := g[len(g)-1]
	for _, to := range g {
		if (from.latitude > p.latitude) != (to.latitude > p.latitude) {
			along := (p.latitude - from.latitude) / (to.latitude - from.latitude)
			crossing := from.longitude + float64(along*(to.longitude-from.longitude))
			inside = inside != (p.longitude < crossing)
		}
		from = to
	}
	return inside
}

// cells returns distinct cells that cover the polygon, the nearest to a centre first.
func (g polygon) cells(centre point) []cell {
	centre.latitude = min(max(centre.latitude, -maxLatitude), maxLatitude)
	var east, north float64
	for _, corner := range g {
		east = max(east, math.Abs(corner.longitude-centre.longitude))
		// Sizing the grid as for the circle around the polygon keeps the order of a circle's results.
		north = max(north, math.Abs(corner.latitude-centre.latitude), metersBetween(centre, corner)/earthRadiusMeters/radiansPerDegree)
	}
	return cover(centre, east, north)
}
