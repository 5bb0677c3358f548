package geo

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/zsets"
)

func TestPolygons(t *testing.T) {
	s := collectiontest.New(t, Install, zsets.Install)
	s.Expect(`
		GEOADD g 1 1 a 2 2 b 9 1 c 9 9 outside 179 1 far
		GEOSEARCH g BYPOLYGON 3 0 0 10.5 0 0 10 COUNT 1 => [b]
		GEOSEARCH g BYPOLYGON 5 0 0 10 0 10 8 0 8 0 0 DESC => [c a b]
		GEOSEARCH g BYPOLYGON 3 0 0 10 0 0 10 COUNT 2 WITHDIST => [[b 211245.3344] [a 368515.3468]]
		GEOSEARCH g BYPOLYGON 4 170 0 -170 0 -170 1.5 170 1.5 DESC => [a c]
		GEOSEARCH g BYPOLYGON 4 0 0 10 0 0 10 => (error) ERR GEOSEARCH BYPOLYGON must have at least 3 vertices
		GEOSEARCH g BYPOLYGON many 0 0 10 0 0 10 => (error) ERR invalid number of vertices
		GEOSEARCH g BYPOLYGON 3 0 0 10 0 0 10 FROMMEMBER a => (error) ERR syntax error
		GEOSEARCH g BYRADIUS 1 m BYPOLYGON 3 0 0 10 0 0 10 => (error) ERR syntax error
		GEOADD g 0 0 origin
		SET d old`)
	s.ExpectOutcome("GEOSEARCHSTORE d g BYPOLYGON 3 -1 -1 1 -1 0 1 => 1\nGEOSEARCHSTORE d g BYPOLYGON 3 5 5 6 5 5 6 => 0", collectiontest.Outcome{
		Events:  "geosearchstore d; del d",
		Effects: "MULTI; DEL d; ZADD d 3377699720527872 origin; EXEC; DEL d",
		Changes: 2,
	})
}

func TestCellsCoverAPolygon(t *testing.T) {
	r := rand.New(rand.NewPCG(4, 5))
	for range 2000 {
		reach := []float64{0.001, 1, 40, 400}[r.IntN(4)]
		middle := point{360*r.Float64() - 180, 170*r.Float64() - 85}
		near := func() point {
			return point{
				min(max(middle.longitude+reach*(r.Float64()-0.5), -179.999), 179.999),
				min(max(middle.latitude+reach*(r.Float64()-0.5), -85), 85),
			}
		}
		shape := polygon{near(), near(), near(), near()}
		cells := shape.cells(shape.centre())
		for range 20 {
			p := near()
			covers := func(c cell) bool { return cellOf(p, c.level, maxLatitude) == c }
			if shape.holds(p) && !slices.ContainsFunc(cells, covers) {
				t.Fatalf("%v is inside %v but in none of %v", p, shape, cells)
			}
		}
	}
}
