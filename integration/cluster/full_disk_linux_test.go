package cluster_test

import (
	"testing"

	"golang.org/x/sys/unix"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// A limit on file size fails writes as a full disk does, and needs no privilege.
func TestAMasterWithAFullDiskIsReplacedAndStaysUp(t *testing.T) {
	t.Parallel()
	c := startNodes(t, 6, harness.Options{Config: []string{"appendonly yes", "repl-diskless-sync-delay 0", quick}})
	c.form(t, 1)
	full, heir := c[0], c[3]
	limitFiles := func(size uint64) {
		if err := unix.Prlimit(full.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil); err != nil {
			t.Fatal(err)
		}
	}
	writeReplicated(full, firstKey, "kept")
	limitFiles(1)
	if err := full.Client().Send("SET", "{"+firstKey+"}other", "unanswered"); err != nil {
		t.Fatal(err)
	}
	full.WaitForInfo("aof_last_write_status", "err")
	c[5].Do("CLUSTER", "FAILOVER")
	c[5].WaitForInfo("role", "master")
	harness.Eventually(t, "the full node to miss its file", func() bool { return full.Info("cluster")["cluster_config_error"] != "" })

	awaitValue(t, heir, firstKey, "kept")
	heir.Client().Expect("OK", "SET", firstKey, "newer")
	full.WaitForInfo("role", "slave")
	refused(t, full, "MOVED", "GET", firstKey)
	refused(t, full, "cannot update the cluster config file", "CLUSTER", "SAVECONFIG")
	output, _ := harness.Run(t, harness.Binary(t), "status", heir.Addr)
	mustContain(t, output, "cannot update the cluster config file")

	limitFiles(unix.RLIM_INFINITY)
	harness.Eventually(t, "it to store its role and follow", func() bool {
		return full.Info("cluster")["cluster_config_error"] == "" && full.Info("replication")["master_link_status"] == "up"
	})
	full.Kill()
	full.Restart()
	full.WaitForInfo("role", "slave")
}
