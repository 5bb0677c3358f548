package observe_test

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

var privateRoutes = []string{"/", "/app.js", "/metrics", "/api/v1/status", "/api/v1/tree", "/api/v1/info", "/debug/pprof/", "/debug/pprof/heap"}

func TestMetricsFollowTheDataAndTheActors(t *testing.T) {
	t.Parallel()
	s := server(t, "appendonly yes")
	s.Do("MSET", "a", "1", "b", "2")
	s.Do("DEBUG", "ACTOR-PANIC", "admin")
	s.await("/metrics", 200, []string{
		`understudy_keys{db="0"} 2`, `understudy_command_calls_total{command="mset"} 1`, "understudy_master 1", "understudy_aof_last_write_ok 1",
		"understudy_commands_processed_total 2", "# TYPE understudy_commands_processed_total counter", "understudy_ready 1",
		`understudy_actor_mailbox_depth{actor="keyspace"}`, `understudy_actor_restarts_total{actor="admin"} 1`, "go_goroutines",
	})
	s.await("/api/v1/info", 200, []string{`"role":"master"`})
	s.await("/api/v1/status", 200, []string{`"mode":"standalone"`, `"code":"actor-restarted"`})
	s.await("/api/v1/clients?node="+s.Addr, 200, []string{`"last_command":"client|list"`})
	s.await("/debug/pprof/goroutine?debug=1", 200, []string{"goroutine profile"})
	s.await("/debug/pprof/profile?seconds=0.1", 200, []string{"\x1f\x8b"})
	s.await("/debug/pprof/profile?seconds=9999", 400, []string{"at most 300"})
	s.await("/debug/pprof/cmdline", 404, nil)

	stranger := harness.Start(t)
	s.await("/api/v1/clients?node="+stranger.Addr, 404, []string{"no node of this group"})
	if got := stranger.Info().Int("total_connections_received"); got != 1 {
		t.Errorf("a server outside the group had %d connections, this one included", got)
	}
}

func TestAReplicaIsReadyOnlyWithItsLink(t *testing.T) {
	t.Parallel()
	master := server(t)
	replica := server(t, follow(master.Server))
	replica.await("/readyz", 200, nil)
	master.await("/metrics", 200, []string{fmt.Sprintf("understudy_replica_lag_bytes{replica=%q} 0", replica.Addr)})
	master.Kill()
	replica.await("/readyz", 503, []string{"link to the master is down"})
	replica.await("/healthz", 200, nil)
	replica.await("/metrics", 200, []string{"understudy_master_link_up 0", "understudy_ready 0"})
}

func TestObservationOutlastsAStuckKeyspace(t *testing.T) {
	t.Parallel()
	s := server(t, "requirepass secret")
	check(t, s.Client().Send("DEBUG", "SLEEP", "600"))
	login := as("default", "secret")
	s.await("/readyz", 503, []string{"the keyspace has been on one message"})
	s.await("/healthz", 200, nil)
	s.await("/metrics", 200, []string{"understudy_responsive 0", `understudy_actor_busy_seconds{actor="keyspace"}`}, login)
	s.await("/api/v1/tree", 200, []string{`"path":"keyspace","state":"busy"`}, login)
	s.await("/api/v1/status", 200, []string{`"state":"stuck"`, `"path":"keyspace"`}, login)
	s.await("/debug/pprof/goroutine?debug=1", 200, []string{"time.Sleep"}, login)
	s.await("/metrics", 401, nil)
	awaitReport(t, "a stuck node", func(r report) bool { return r.finds("stuck") }, s.Addr, "-a", "secret")
}

func TestObservationOutlastsAnEndlessScript(t *testing.T) {
	t.Parallel()
	s := server(t, "busy-reply-threshold 10")
	check(t, s.Client().Send("EVAL", "while true do end", "0"))
	s.await("/readyz", 503, []string{"busy with a long command"})
	s.await("/metrics", 200, []string{"understudy_responsive 1", "understudy_ready 0"})
	awaitReport(t, "a busy node", func(r report) bool { return r.finds("busy") }, s.Addr)
	s.Do("SCRIPT", "KILL")
	s.await("/readyz", 200, nil)
}

func TestTheAdminPortTakesTheServersCredentials(t *testing.T) {
	t.Parallel()
	s := server(t, "requirepass secret", "user app on >apple ~* +@read", "user watcher on >melon +actor|tree +info", "user gone off >plum +@all")
	for _, route := range privateRoutes {
		for _, refused := range []func(*http.Request){header("Accept", "*/*"), as("default", "wrong"), as("app", "apple"), as("gone", "plum"), as("watcher", "secret")} {
			s.await(route, 401, nil, refused)
		}
		for _, accepted := range []func(*http.Request){as("default", "secret"), as("", "secret"), as("watcher", "melon"), header("Authorization", "Bearer secret")} {
			if code, body := s.get(route, accepted); code != 200 && code != 503 || strings.Contains(body, "secret") {
				t.Errorf("%s gave %d: %.200s", route, code, body)
			}
			s.await(route, 200, nil, accepted)
		}
	}
	s.await("/healthz", 200, nil)
	s.await("/readyz", 200, nil)
	s.await("/api/v1/clients?node="+s.Addr, 502, []string{"NOPERM"}, as("watcher", "melon"))
	s.Do("CONFIG", "SET", "requirepass", "changed")
	s.await("/metrics", 401, nil, as("default", "secret"))
	s.await("/metrics", 200, nil, as("default", "changed"))
}

func TestOtherSitesAndWritesAreRefused(t *testing.T) {
	t.Parallel()
	s := server(t)
	host := func(name string) func(*http.Request) { return func(r *http.Request) { r.Host = name } }
	for _, route := range privateRoutes {
		for _, name := range []string{"rebound.example:80", "localhost.example", "127.0.0.1.example"} {
			s.await(route, 403, []string{"Host header"}, host(name))
		}
		s.await(route, 200, nil, host("localhost:1234"))
		s.await(route, 200, nil, host("[::1]:1234"))
		s.await(route, 403, []string{"other sites"}, header("Sec-Fetch-Site", "cross-site"))
		s.await(route, 405, []string{"read-only"}, func(r *http.Request) { r.Method = http.MethodPost })
	}
	s.await("/", 200, nil, header("Sec-Fetch-Site", "cross-site"), header("Sec-Fetch-Mode", "navigate"))
}

func TestIdleConnectionsCannotLockAProbeOut(t *testing.T) {
	t.Parallel()
	s := server(t)
	for range 300 {
		conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
		check(t, err)
		defer conn.Close()
	}
	if code, body := s.get("/healthz"); code != 200 {
		t.Errorf("got %d: %s", code, body)
	}
}

func TestATakenAdminPortStopsTheStart(t *testing.T) {
	t.Parallel()
	s := harness.Launch(t, harness.Options{Config: []string{fmt.Sprint("admin-port ", harness.Start(t).Port)}})
	if exit := s.Wait(); exit != 1 || !holdsAll(s.Log(), "admin-port", "address already in use") {
		t.Errorf("exit status %d", exit)
	}
}
