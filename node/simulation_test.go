package node

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/simulation"
	"github.com/understudy-db/understudy/proto/conf"
)

type simulated struct{ *instance }

func launchSimulated(config *conf.Config, sentinel bool, log io.Writer, newSystem func(*slog.Logger) *actors.System) (simulation.Node, error) {
	i, err := newInstance(config, sentinel, log, nil)
	if err != nil {
		return nil, err
	}
	i.wiring.system = newSystem(i.log)
	return simulated{i}, nil
}

func (s simulated) Run() error {
	s.start()
	<-s.done
	return s.cause
}

func (s simulated) Terminate() {
	go func() {
		<-s.wired
		s.requestShutdown(s.settings.Load().Persistence.ShutdownOnSigterm)
	}()
}

func (s simulated) Abort() { s.stop(nil) }

// seeds returns the first and the last to run: UNDERSTUDY_SEED alone, or UNDERSTUDY_SEEDS as a
// count or as FIRST-LAST.
func seeds(t *testing.T, count int) (first, last uint64) {
	text := cmp.Or(os.Getenv("UNDERSTUDY_SEEDS"), strconv.Itoa(count))
	if replayed() {
		text = os.Getenv("UNDERSTUDY_SEED") + "-" + os.Getenv("UNDERSTUDY_SEED")
	}
	if !strings.Contains(text, "-") {
		text = "1-" + text
	}
	_, err := fmt.Sscanf(text, "%d-%d", &first, &last)
	if err != nil {
		t.Fatalf("the seeds %q: %v", text, err)
	}
	return first, last
}

func replayed() bool { return os.Getenv("UNDERSTUDY_SEED") != "" }

func simulate(t *testing.T, story simulation.Story, count int) {
	first, last := seeds(t, count)
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	totals := map[string]int{}
	for seed := first; seed <= last; seed++ {
		// Simulated time stands still while any goroutine spins.
		watchdog := time.AfterFunc(2*time.Minute, func() { panic(fmt.Sprintf("UNDERSTUDY_SEED=%d does not end", seed)) })
		outcome := simulation.Run(t, launchSimulated, story, seed)
		watchdog.Stop()
		failed := len(outcome.Violations) > 0
		if replayed() {
			fmt.Print(outcome.Log)
		}
		if len(outcome.Commands) > 0 && testing.Verbose() {
			t.Logf("seed %d needed the operator: %s%s", seed, strings.Join(outcome.Commands, "; "), keepLog(story, seed, outcome.Log))
		}
		if failed {
			t.Errorf("UNDERSTUDY_SEED=%d: %s%s", seed, strings.Join(outcome.Violations, "\n"), keepLog(story, seed, outcome.Log))
		}
		if failed && flag.Lookup("test.failfast").Value.String() == "true" {
			break
		}
		for what, times := range outcome.Counts {
			totals[what] += times
		}
	}
	summary := fmt.Sprintf("%d seeds", last-first+1)
	for _, what := range slices.Sorted(maps.Keys(totals)) {
		summary += fmt.Sprintf(", %d %s", totals[what], what)
	}
	t.Log(summary)
}

// keepLog saves the log of a failure, which a replay may not repeat, and says where.
func keepLog(story simulation.Story, seed uint64, log string) string {
	path := filepath.Join(os.TempDir(), fmt.Sprintf("understudy-%s-%d.log", story.Name, seed))
	err := os.WriteFile(path, []byte(log), 0o600)
	if err != nil {
		return "\n" + log
	}
	return " (" + path + ")"
}

func TestSimulatedChaos(t *testing.T) { simulate(t, simulation.Chaos, 100) }

func TestSimulatedScenarios(t *testing.T) {
	for _, story := range slices.Concat(simulation.Scenarios, simulation.ClusterScenarios) {
		t.Run(story.Name, func(t *testing.T) { simulate(t, story, 1) })
	}
}

func TestSimulatedClusters(t *testing.T) { simulate(t, simulation.ClusterChaos, 40) }
