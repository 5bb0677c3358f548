package clients_test

import (
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// redisInternals matches the metrics of machinery that only Redis has.
var redisInternals = regexp.MustCompile(`redis_(allocator_|defrag_|io_thread|module_fork_|cpu_\w+_main_thread|expired_stale|expired_time_cap|slave_expires_|dump_payload_|cluster_connections)`)

func scrapeServer(t *testing.T, server *harness.Server) string {
	server.Do("SET", "visits", "42", "EX", "100000")
	server.Do("XADD", "events", "*", "f", "v")
	server.Do("XGROUP", "CREATE", "events", "workers", "0")
	return scrape(t, server, "-check-keys", "visit*", "-check-streams", "events", "-export-client-list", "-include-system-metrics")
}

func scrape(t *testing.T, node *harness.Server, flags ...string) string {
	address := harness.Addr(harness.Port(t))
	flags = append(flags, "-redis.addr", node.Addr, "-web.listen-address", address, "-connection-timeout", harness.Patience.String())
	harness.Spawn(t, exec.Command(harness.RequireTool(t, "prometheus-redis-exporter"), flags...))
	var page []byte
	harness.Eventually(t, "the exporter answers", func() bool {
		response, err := http.Get("http://" + address + "/metrics")
		if err != nil {
			return false
		}
		defer response.Body.Close()
		page, err = io.ReadAll(response.Body)
		return err == nil
	})
	return string(page)
}

func TestPrometheusExporter(t *testing.T) {
	page := scrapeServer(t, harness.Start(t))
	for _, want := range []string{
		"redis_up 1", `redis_exporter_last_scrape_error{err=""} 0`, `redis_db_keys{db="db0"} 2`, `redis_db_keys_expiring{db="db0"} 1`,
		`redis_commands_total{cmd="set"} 1`, `redis_key_value{db="db0",key="visits"} 42`, `redis_stream_groups{db="db0",stream="events"} 1`,
		"redis_memory_used_bytes ", "redis_connected_clients ", `role="master"`,
	} {
		if !strings.Contains(page, want) {
			t.Errorf("the metrics lack %s", want)
		}
	}
	if !regexp.MustCompile(`redis_build_id="[0-9a-f]{16}"`).MatchString(page) {
		t.Error("the instance has no build id")
	}

	t.Run("has the metrics that it has for Redis", func(t *testing.T) {
		for line := range strings.Lines(scrapeServer(t, harness.StartOracle(t))) {
			if strings.HasPrefix(line, "# TYPE redis_") && !strings.Contains(page, line) && !redisInternals.MatchString(line) {
				t.Errorf("missing: %s", strings.TrimSpace(line))
			}
		}
	})
}

func TestPrometheusExporterOnAGroup(t *testing.T) {
	master, replica, sentinel := watchedPair(t)
	for node, metrics := range map[*harness.Server][]string{
		master:   {"redis_connected_slaves 1", "redis_connected_slave_offset_bytes{"},
		replica:  {"redis_master_link_up{", "redis_slave_repl_offset{"},
		sentinel: {"redis_sentinel_masters 1", "redis_sentinel_master_status{", "redis_sentinel_master_ok_slaves{"},
	} {
		page := scrape(t, node)
		for _, want := range append(metrics, "redis_up 1", `redis_exporter_last_scrape_error{err=""} 0`) {
			if !strings.Contains(page, want) {
				t.Errorf("the metrics of %s lack %s", node.Addr, want)
			}
		}
	}
}
