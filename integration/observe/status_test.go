package observe_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
)

func watch(t *testing.T, master *harness.Server, oracle bool, config ...string) *harness.Server {
	t.Helper()
	return harness.StartWith(t, harness.Options{Sentinel: true, Oracle: oracle, Config: append([]string{
		fmt.Sprintf("sentinel monitor main 127.0.0.1 %d 2", master.Port), "sentinel down-after-milliseconds main 2000",
	}, config...)})
}

func TestStatusFindsTheWholeGroupFromAnyMember(t *testing.T) {
	for name, oracle := range map[string]bool{"Understudy": false, "Redis": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master := harness.StartWith(t, harness.Options{Oracle: oracle, Config: []string{"appendonly yes"}})
			replica := harness.StartWith(t, harness.Options{Oracle: oracle, Config: []string{follow(master)}})
			replica.WaitForInfo("master_link_status", "up")
			sentinels := []*harness.Server{watch(t, master, oracle), watch(t, master, oracle), watch(t, master, oracle)}
			for _, address := range []string{sentinels[0].Addr, replica.Addr, fmt.Sprint("localhost:", master.Port)} {
				awaitReport(t, "the group from "+address, func(r report) bool {
					g := r.Groups[0]
					return faultless(5)(r) && g.Name == "main" && g.Master == master.Addr && slices.Equal(g.Replicas, []string{replica.Addr}) &&
						g.Sentinels.CanAuthorise && g.Sentinels.Usable == 3 && g.Sentinels.Needed == 2
				}, address)
			}

			sentinels[1].Kill()
			sentinels[2].Kill()
			awaitReport(t, "a lost quorum", func(r report) bool { return r.finds("unreachable", "no-failover-quorum") }, sentinels[0].Addr)
			text, exit := status(t, sentinels[0].Addr)
			if exit != 1 || !holdsAll(text, "could NOT be authorised now: 1 of 3 sentinels usable, 2 needed", "AOF everysec", "Unhealthy") {
				t.Errorf("exit status %d with\n%s", exit, text)
			}
		})
	}
}

func TestStatusWarnsOfTheClassicTraps(t *testing.T) {
	t.Parallel()
	master := harness.StartWith(t, harness.Options{Config: []string{"user app on >apple ~* +@read"}, Arguments: []string{"--hz", "20"}})
	replica := harness.Start(t, follow(master))
	awaitReport(t, "warnings", func(r report) bool {
		return r.Healthy && len(r.Findings) == 2 && r.finds("no-persistence", "no-sentinels")
	}, replica.Addr)
	if text, exit := status(t, master.Addr, "--strict"); exit != 1 {
		t.Errorf("--strict gave %d with\n%s", exit, text)
	}

	drift := func() string { return master.Info("config")["config_drift"] }
	master.Do("CONFIG", "SET", "maxmemory", "100mb", "masterauth", "hidden")
	master.Do("ACL", "SETUSER", "app", "+@write")
	if text, _ := status(t, master.Addr); !holdsAll(text, "a restart changes", "maxmemory", "masterauth", "user") || strings.Contains(text, "hidden") {
		t.Errorf("got\n%s", text)
	}
	if master.Do("CONFIG", "REWRITE"); drift() != "" {
		t.Errorf("after a rewrite these differ: %s", drift())
	}
	master.Do("CONFIG", "SET", "hz", "30")
	if master.Do("CONFIG", "REWRITE"); drift() != "hz" {
		t.Errorf("the command line would undo hz, and these differ: %s", drift())
	}
	master.Do("CONFIG", "SET", "min-replicas-to-write", "2")
	awaitReport(t, "refused writes", func(r report) bool { return !r.Healthy && r.finds("too-few-replicas") }, master.Addr)
	master.Do("CONFIG", "SET", "min-replicas-to-write", "0")
	check(t, os.WriteFile(master.ConfigFile, []byte("maxmemroy 1gb\n"), 0o600))
	sentinel := watch(t, master, false)
	awaitReport(t, "more traps", func(r report) bool { return r.finds("config-unloadable", "too-few-sentinels", "no-failover-quorum") }, sentinel.Addr)
}

func TestStatusReportsADeadMasterAndASecondOne(t *testing.T) {
	t.Parallel()
	master := harness.Start(t)
	replica := harness.Start(t, follow(master))
	replica.WaitForInfo("master_link_status", "up")
	sentinel := watch(t, master, false)
	awaitReport(t, "the replica", func(r report) bool { return len(r.Nodes) == 3 }, sentinel.Addr)
	master.Kill()
	awaitReport(t, "a dead master", func(r report) bool { return r.finds("unreachable", "link-down") && r.Groups[0].Master == master.Addr }, replica.Addr)
	replica.Do("REPLICAOF", "NO", "ONE")
	awaitReport(t, "a second master", func(r report) bool { return r.finds("master-down", "two-masters") }, sentinel.Addr)
}

func TestStatusTakesSeparateCredentialsForSentinels(t *testing.T) {
	t.Parallel()
	master := harness.Start(t, "requirepass data")
	sentinel := watch(t, master, false, "sentinel auth-pass main data", "requirepass votes")
	if text, exit := status(t, master.Addr, "-a", "wrong"); exit != 1 || !holdsAll(text, "WRONGPASS", "REDISCLI_AUTH") {
		t.Errorf("exit status %d with\n%s", exit, text)
	}
	for _, address := range []string{master.Addr, sentinel.Addr} {
		awaitReport(t, "both nodes", func(r report) bool { return len(r.Nodes) == 2 && !r.finds("denied") && r.Groups[0].Name == "main" },
			"redis://:data@"+address, "--sentinel-pass", "votes")
	}
	awaitReport(t, "the sentinel's view of the server", func(r report) bool {
		return r.finds("denied") && (r.Nodes[0].Via == sentinel.Addr || r.Nodes[1].Via == sentinel.Addr)
	}, sentinel.Addr, "-a", "votes")
}

func TestStatusUnderstandsARedisCluster(t *testing.T) {
	t.Parallel()
	var nodes []*harness.Server
	for i, slots := range [][]string{{"0", "99"}, {"100", "16383"}} {
		node := harness.StartOracle(t, "cluster-enabled yes", "cluster-node-timeout 2000", "appendonly yes")
		node.Do("CLUSTER", "SET-CONFIG-EPOCH", fmt.Sprint(i+1))
		node.Do("CLUSTER", "ADDSLOTSRANGE", slots[0], slots[1])
		nodes = append(nodes, node)
	}
	awaitReport(t, "missing slots", func(r report) bool { return r.finds("slots-unassigned") && r.Cluster.SlotsAssigned == 100 }, nodes[0].Addr)
	nodes[0].Do("CLUSTER", "MEET", "127.0.0.1", fmt.Sprint(nodes[1].Port))
	r := awaitReport(t, "a whole cluster", func(r report) bool { return r.Healthy && len(r.Nodes) == 2 }, nodes[1].Addr)
	if r.Mode != "cluster" || r.Groups[0].Master != nodes[0].Addr || r.Groups[1].Slots[0] != [2]int{100, 16383} || !r.finds("no-replica", "too-few-masters") {
		t.Errorf("got %+v", r)
	}
	nodes[0].Do("CLUSTER", "SETSLOT", "5", "MIGRATING", nodes[1].Do("CLUSTER", "MYID").Text)
	awaitReport(t, "an open slot", func(r report) bool { return r.finds("slots-moving") }, nodes[1].Addr)
}

func TestStatusAndMetricsShowBackups(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "backups")
	s := server(t, "appendonly yes", conf.Join("backup-dir", dir))
	awaitReport(t, "a backup", func(r report) bool { return faultless(1)(r) && r.Nodes[0].Backup.AgeSeconds != nil }, s.Addr)
	if text, _ := status(t, s.Addr); !regexp.MustCompile(`AOF everysec +\d+s ago`).MatchString(text) {
		t.Errorf("got\n%s", text)
	}
	s.await("/metrics", 200, []string{"understudy_backup_last_ok 1", "understudy_backup_last_success_timestamp_seconds 1."})

	check(t, os.Rename(dir, dir+".moved"))
	check(t, os.WriteFile(dir, nil, 0o600))
	_, _ = harness.Try(s.Addr, "BACKUP", "NOW")
	awaitReport(t, "a failed backup", func(r report) bool { return r.finds("backup-failing") }, s.Addr)
	s.await("/metrics", 200, []string{"understudy_backup_last_ok 0"})
}

func TestTheDocumentedUserSeesEverything(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile(filepath.Join(harness.Root(t), "docs/observing.md"))
	check(t, err)
	master := harness.Start(t, "requirepass other", "appendonly yes", string(regexp.MustCompile(`(?m)^user watcher .*`).Find(manual)))
	watch(t, master, false, "sentinel auth-pass main other", "requirepass other", "user watcher on >secret +actor|tree +info +client|list "+
		"+sentinel|masters +sentinel|replicas +sentinel|sentinels +sentinel|ckquorum +sentinel|myid +sentinel|events +sentinel|info-cache")
	awaitReport(t, "both nodes", func(r report) bool { return len(r.Nodes) == 2 && !r.finds("denied") && r.Groups[0].Name == "main" },
		"redis://watcher:secret@"+master.Addr)
	if denials := master.Do("ACL", "LOG"); len(denials.Items) > 0 {
		t.Errorf("it was denied: %s", harness.Show(denials))
	}
}
