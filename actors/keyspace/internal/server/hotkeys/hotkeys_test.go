package hotkeys

import (
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/internal/slots"
	stringcommands "github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

type alone struct {
	engine.NoFeatures
	tracker *Tracker
}

func (a alone) AfterCommand(c *engine.Call) {
	if a.tracker.Active() {
		a.tracker.AfterCommand(c)
	}
}

func newServer(t *testing.T, served func() slots.Ranges) *enginetest.Server {
	return enginetest.New(t, stringcommands.Install, func(e *engine.Engine) { e.Features = alone{tracker: Install(e, served)} })
}

func expectFindings(t *testing.T, s *enginetest.Server, parts ...string) {
	t.Helper()
	findings := s.Do("HOTKEYS GET")
	for _, part := range parts {
		if !strings.Contains(findings, part) {
			t.Errorf("%s lacks %q", findings, part)
		}
	}
}

func TestARun(t *testing.T) {
	s := newServer(t, nil)
	s.Expect(`
		HOTKEYS GET => nil
		HOTKEYS STOP => nil
		HOTKEYS START => (error) ERR METRICS parameter is required
		HOTKEYS START METRICS 2 CPU => (error) ERR METRICS count does not match number of metric types provided
		HOTKEYS START METRICS 1 CPU COUNT 65 => (error) ERR COUNT must be between 1 and 64
		HOTKEYS START METRICS 1 CPU SLOTS 1 1 => (error) ERR SLOTS parameter cannot be used in non-cluster mode
		HOTKEYS START METRICS 2 CPU NET COUNT 3 DURATION 3600 => OK
		HOTKEYS START METRICS 1 CPU => (error) ERR hotkey tracking session already in progress
		HOTKEYS RESET => (error) ERR hotkey tracking session in progress, stop tracking first
		SET a 1234567890
		MGET b c
		MULTI
		GET a
		EXEC`)
	expectFindings(t, s, "[[tracking-active 1 sample-ratio 1 selected-slots [[0 16383]] all-", "by-cpu-time-us [", "by-net-bytes [a 79 b 21 c 21]]]")
	s.Advance(2 * time.Hour)
	s.Expect("GET a")
	expectFindings(t, s, "tracking-active 0", "[a 79 ")
	s.Expect("HOTKEYS RESET\nHOTKEYS GET => nil")
}

func TestARunOnSomeSlots(t *testing.T) {
	s := newServer(t, func() slots.Ranges { return slots.Ranges{0, 8000} })
	s.Expect(`
		HOTKEYS START METRICS 1 NET SLOTS 1 9000 => (error) ERR slot 9000 not handled by this node
		HOTKEYS START METRICS 1 NET SLOTS 2 1 1 => (error) ERR duplicate slot number
		HOTKEYS START METRICS 1 NET SLOTS 3 3300 2 1
		GET b
		GET c`)
	expectFindings(t, s, "selected-slots [[1 2] [3300]]", "net-bytes-all-commands-selected-slots 25 ", "by-net-bytes [b 25]")
}

func TestHeavyKeysAreFoundAmongMany(t *testing.T) {
	r, ranked, exact := rand.New(rand.NewPCG(1, 2)), newRanking(), map[string]int64{}
	for step := range 100000 {
		key := strconv.Itoa(r.IntN(50000))
		// The hot keys come late, when every counter is taken.
		if step > 30000 && r.IntN(20) == 0 {
			key = "hot" + strconv.Itoa(r.IntN(10))
		}
		weight := 1 + r.Int64N(100)
		ranked.add([]byte(key), weight)
		exact[key] += weight
	}
	for _, c := range ranked.top(10) {
		if !strings.HasPrefix(c.key, "hot") || c.own() > exact[c.key] || c.own() < exact[c.key]*9/10 {
			t.Errorf("%s is given %d of its %d", c.key, c.own(), exact[c.key])
		}
	}
	if len(ranked.byKey) != countedKeys {
		t.Errorf("%d keys are counted", len(ranked.byKey))
	}
}
