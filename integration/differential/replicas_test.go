package differential_test

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// contents shows every key of database 0, without what a replica need not share with its master.
func contents(server *harness.Server) map[string]string {
	client, all := server.Client(), map[string]string{}
	defer client.Close()
	for _, key := range client.Must("KEYS", "*").Items {
		read := strings.Fields(readWhole[client.Must("TYPE", key.Text).Text])
		read[slices.Index(read, "?")] = key.Text
		value := settle(read, client.Must(read...))
		if read[0] == "HGETALL" {
			value = withFieldTimes(client, key.Text, value)
		}
		if read[0] == "XINFO" {
			highestDeleted := value.Items[slices.IndexFunc(value.Items, func(v resp.Value) bool { return v.Text == "max-deleted-entry-id" })+1]
			value = withoutFields(settleStreamInfo(value), "iids-added iids-duplicates consumers")
			value.Items = append(value.Items, highestDeleted)
		}
		all[key.Text] = render(value) + " until " + client.Must("PEXPIRETIME", key.Text).Text
	}
	return all
}

func expectSameContents(t *testing.T, context string, got, want map[string]string) {
	t.Helper()
	for key := range want {
		if got[key] != want[key] {
			t.Errorf("%s: %s\n got: %s\nwant: %s", context, key, got[key], want[key])
		}
	}
	if len(got) != len(want) {
		t.Errorf("%s: %d keys, want %d", context, len(got), len(want))
	}
}

// runFamily ignores the replies, since some commands are wrong on purpose.
func runFamily(t *testing.T, client *harness.Client, seed uint64, family newerFamily) {
	client.Must("FLUSHALL")
	for _, command := range slices.Concat(newerSteps(seed, family)...) {
		reply, err := client.Do(command...)
		if err != nil && reply.Err() == nil {
			t.Fatalf("%q: %v", command, err)
		}
	}
}

func expectToFollow(t *testing.T, master, replica *harness.Server, suits func(newerFamily) bool) {
	replica.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(master.Port))
	replica.WaitForInfo("master_link_status", "up")
	client := master.Client()
	eachNewerFamily(func(seed uint64, name string, family newerFamily) {
		if !suits(family) {
			return
		}
		runFamily(t, client, seed, family)
		client.Must("SET", "end", name)
		client.Expect("1", "WAIT", "1", strconv.FormatInt(harness.Patience.Milliseconds()/2, 10))
		expectSameContents(t, "seed "+strconv.FormatUint(seed, 10)+", "+name, contents(replica), contents(master))
	})
	if master.Info().Int("sync_full") != 1 {
		t.Error("the replica had to sync again")
	}
}

func isPlain(family newerFamily) bool { return !family.beyondOlderServers && !family.expiresFields }

func TestRedis70FollowsNewerCommands(t *testing.T) {
	expectToFollow(t, harness.Start(t), harness.StartOracle(t), isPlain)
}

func TestTheReleaseFollowsNewerCommands(t *testing.T) {
	released := os.Getenv("UNDERSTUDY_RELEASED")
	if released == "" {
		t.Skip("UNDERSTUDY_RELEASED does not name the release's binary")
	}
	expectToFollow(t, harness.Start(t), harness.StartWith(t, harness.Options{Binary: released}), isPlain)
}

func TestOurReplicaFollowsNewerCommands(t *testing.T) {
	expectToFollow(t, harness.Start(t), harness.Start(t), func(newerFamily) bool { return true })
}

func TestPeersFollowNewerCommands(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		expectToFollow(t, harness.Start(t), harness.StartPeer(t, peer), func(family newerFamily) bool { return !family.beyondOlderServers || peer == harness.Redis8 })
	})
}

func TestWeFollowPeersNewerCommands(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		expectToFollow(t, harness.StartPeer(t, peer), harness.Start(t), func(family newerFamily) bool {
			return slices.Contains(family.peers, peer) && !family.lostByPeers
		})
	})
}

func TestARetryAddsNothingAfterAFailover(t *testing.T) {
	ours := func(t *testing.T) *harness.Server { return harness.Start(t) }
	redis8 := func(t *testing.T) *harness.Server { return harness.StartPeer(t, harness.Redis8) }
	for name, start := range map[string][2]func(*testing.T) *harness.Server{
		"between ours": {ours, ours}, "to Redis 8": {ours, redis8}, "from Redis 8": {redis8, ours},
	} {
		t.Run(name, func(t *testing.T) {
			master, replica := start[0](t), start[1](t)
			synced := strings.Fields("XADD s IDMPAUTO p * b 2 a 1")
			streamed := strings.Fields("XADD s IDMP p second * f v")
			client := master.Client()
			runFamily(t, client, 2, newerFamilies["idempotence"])
			client.Must("XGROUP", "CREATE", "plain", "g", "0", "MKSTREAM")
			client.Must("XGROUP", "CREATECONSUMER", "plain", "g", "c")
			first := client.Must(synced...).Text
			replica.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(master.Port))
			replica.WaitForInfo("master_link_status", "up")
			second := client.Must(streamed...).Text
			client.Expect("1", "WAIT", "1", "30000")
			replica.Do("REPLICAOF", "NO", "ONE")
			replica.Client().Expect(first, synced...)
			replica.Client().Expect(second, streamed...)
			expectSameContents(t, name, contents(replica), contents(master))
		})
	}
}

func TestRedis8KeepsAnEntryWhoseIDItStillRemembers(t *testing.T) {
	master, replica := harness.Start(t, "stream-idmp-maxsize 1"), harness.StartPeer(t, harness.Redis8)
	replica.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(master.Port))
	replica.WaitForInfo("master_link_status", "up")
	client := master.Client()
	for _, id := range []string{"a", "b", "a"} {
		client.Must("XADD", "s", "IDMP", "p", id, "*", "f", "v")
	}
	client.Expect("1", "WAIT", "1", "30000")
	replica.Client().Expect("3", "XLEN", "s")
}

// A retry's reply vouches for the first try, which another connection made.
func TestWaitAfterARetryCoversTheFirstTry(t *testing.T) {
	master, replica := harness.Start(t), harness.Start(t)
	replica.Do("REPLICAOF", "127.0.0.1", strconv.Itoa(master.Port))
	replica.WaitForInfo("master_link_status", "up")
	replica.Freeze()
	add, client := strings.Fields("XADD s IDMP p once * f v"), master.Client()
	client.Expect(master.Do(add...).Text, add...)
	client.Expect("0", "WAIT", "1", "50")
	replica.Thaw()
	client.Expect("1", "WAIT", "1", "30000")
}

func TestIdempotenceSurvivesEveryKindOfFile(t *testing.T) {
	for name, kind := range map[string]struct {
		config []string
		save   string
	}{
		"RDB":             {save: "SAVE"},
		"RDB for Valkey":  {config: []string{"rdb-dialect valkey"}, save: "SAVE"},
		"AOF":             {config: []string{"appendonly yes"}, save: "PING"},
		"AOF of commands": {config: []string{"appendonly yes", "aof-use-rdb-preamble no"}, save: "BGREWRITEAOF"},
	} {
		t.Run(name, func(t *testing.T) {
			server := harness.Start(t, kind.config...)
			runFamily(t, server.Client(), 1, newerFamilies["idempotence"])
			retry := []string{"XADD", "trimmed", "IDMP", "p", "once", "MAXLEN", "0", "*", "f", "v"}
			id, before := server.Do(retry...).Text, contents(server)
			server.Do(kind.save)
			server.WaitForInfo("aof_rewrite_in_progress", "0")
			server.Stop()
			server.Restart()
			expectSameContents(t, name, contents(server), before)
			server.Client().Expect(id, retry...)
		})
	}
}
