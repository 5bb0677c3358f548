package identity_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func port(s *harness.Server) string { return strconv.Itoa(s.Port) }

func follow(replica, master *harness.Server) {
	replica.Do("REPLICAOF", "127.0.0.1", port(master))
	replica.WaitForInfo("master_link_status", "up")
}

func TestAReplicaRedirectsClientsThatAsk(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t, "repl-diskless-sync-delay 0"), harness.Start(t, "repl-diskless-load flush-before-load")
	master.Do("SET", "k", "v")
	follow(replica, master)
	contains(t, replica.Log(), "straight into memory")
	client, redirect := replica.Client(), "-REDIRECT "+master.Addr
	client.Expect("v", "GET", "k")
	client.Must("CLIENT", "CAPA", "redirect")
	client.Expect(redirect, "GET", "k")
	client.Expect("PONG", "PING")
	client.Must("READONLY")
	client.Expect("v", "GET", "k")
	client.Expect(redirect, "SET", "k", "w")

	client = master.Client()
	client.Must("CLIENT", "CAPA", "redirect")
	client.Must("MULTI")
	client.Must("SET", "k", "w")
	master.Do("FAILOVER")
	client.Expect("-REDIRECT "+replica.Addr, "EXEC")
}

func TestShutdownSafeAndFailoverInACluster(t *testing.T) {
	t.Parallel()
	config := []string{"cluster-enabled yes", "cluster-node-timeout 600000", "repl-diskless-sync-delay 0", "shutdown-on-sigterm safe failover"}
	master, replica := harness.Start(t, config...), harness.Start(t, config...)
	master.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	master.Client().Expect("-ERR Errors trying to SHUTDOWN. Check logs.", "SHUTDOWN", "SAFE")
	master.WaitForLog("SAFE does not stop a master that has slots")

	master.Do("CLUSTER", "MEET", "127.0.0.1", port(replica))
	id := master.Do("CLUSTER", "MYID").Text
	harness.Eventually(t, "the replica follows", func() bool {
		_, err := harness.Try(replica.Addr, "CLUSTER", "REPLICATE", id)
		return err == nil
	})
	replica.WaitForInfo("master_link_status", "up")
	harness.Eventually(t, "the master knows its replica", func() bool {
		return strings.Contains(harness.Show(master.Do("CLUSTER", "SLOTS")), port(replica))
	})
	master.Do("SET", "k", "v")
	master.Stop()
	replica.WaitForInfo("role", "master")
	replica.Client().Expect("v", "GET", "k")
}

func TestASentinelTakesValkeysWords(t *testing.T) {
	t.Parallel()
	master, replica := harness.Start(t, "repl-diskless-sync-delay 0"), harness.Start(t)
	follow(replica, master)
	sentinel := harness.StartSentinel(t, "sentinel monitor m 127.0.0.1 "+port(master)+" 1", "SENTINEL primary-reboot-down-after-period m 7000",
		"user default on nopass sanitize-payload ~* &* alldbs +@all", "user limited on nopass +@all -sentinel|masters")
	client := sentinel.Client()
	client.Expect("[127.0.0.1 "+port(master)+"]", "SENTINEL", "GET-PRIMARY-ADDR-BY-NAME", "m")
	client.Expect("[0 * 0]", "SENTINEL", "IS-PRIMARY-DOWN-BY-ADDR", "127.0.0.1", port(master), "0", "*")
	contains(t, harness.Show(client.Must("SENTINEL", "PRIMARIES")), "name m")
	client.Must("SENTINEL", "SET", "m", "primary-reboot-down-after-period", "9000")
	contains(t, read(t, sentinel.ConfigFile), "master-reboot-down-after-period m 9000")
	lacks(t, read(t, sentinel.ConfigFile), "primary-reboot")

	harness.Eventually(t, "a failover can start", func() bool {
		_, err := client.Do("SENTINEL", "FAILOVER", "m", "COORDINATED")
		return err == nil
	})
	sentinel.WaitForLog("+failover-end")
	master.WaitForInfo("master_link_status", "up")
	contains(t, harness.Show(client.Must("SENTINEL", "PRIMARY", "m")), "port "+port(replica))

	client.Must("AUTH", "limited", "x")
	_, err := client.Do("SENTINEL", "PRIMARIES")
	if err == nil {
		t.Error("a rule about MASTERS does not cover PRIMARIES")
	}
}

func TestImportModeLeavesExpiryAndEvictionToTheSource(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, "maxmemory-policy allkeys-random")
	source, reader := s.Client(), s.Client()
	source.Expect("-ERR Server is not in import mode", "CLIENT", "IMPORT-SOURCE", "ON")
	source.Must("CONFIG", "SET", "import-mode", "yes")
	source.Must("CLIENT", "IMPORT-SOURCE", "ON")
	source.Must("SET", "k", "1", "PXAT", "1")
	source.Must("HSETEX", "h", "PXAT", "1", "FIELDS", "1", "f", "1")
	reader.Expect("nil", "GET", "k")
	reader.Expect("nil", "HGET", "h", "f")
	source.Expect("2", "INCR", "k")
	source.Expect("2", "HINCRBY", "h", "f", "1")

	source.Must("CONFIG", "SET", "maxmemory", "1")
	source.Expect("-OOM command not allowed when used memory > 'maxmemory'.", "SET", "other", "v")
	reader.Expect("2", "DBSIZE")
	source.Must("CONFIG", "SET", "maxmemory", "0", "import-mode", "no")
	harness.Eventually(t, "both keys expire", func() bool { return reader.Must("DBSIZE").Int == 0 })
}
