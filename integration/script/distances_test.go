package script_test

import (
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// C's sine is itself off in the last place about once in a thousand, so a few distances may differ.
func TestStoredDistancesHaveRedisDigits(t *testing.T) {
	const places, tolerated = 2000, 20
	random := rand.New(rand.NewPCG(5, 6))
	add := []string{"GEOADD", "places"}
	for i := range places {
		scale := 1 / float64(int(1)<<random.IntN(12))
		degrees := func(limit float64) string {
			return strconv.FormatFloat(10+(2*random.Float64()-1)*limit*scale, 'f', 6, 64)
		}
		add = append(add, degrees(170), degrees(70), strconv.Itoa(i))
	}
	distances := func(server *harness.Server) (all []float64) {
		server.Do(add...)
		server.Do("GEOSEARCHSTORE", "near", "places", "FROMLONLAT", "10", "10", "BYRADIUS", "30000", "km", "STOREDIST")
		for i := range places {
			distance, err := strconv.ParseFloat(server.Do("ZSCORE", "near", strconv.Itoa(i)).Text, 64)
			if err != nil {
				t.Fatalf("place %d: %v", i, err)
			}
			all = append(all, distance)
		}
		return all
	}
	want, different := distances(harness.StartOracle(t)), 0
	for i, got := range distances(harness.Start(t)) {
		if got != want[i] {
			different++
		}
	}
	t.Logf("%d of %d distances differ", different, places)
	if different > tolerated {
		t.Fail()
	}
}
