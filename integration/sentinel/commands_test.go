package sentinel_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

func TestRepliesMatchRedis(t *testing.T) {
	t.Parallel()
	g := startServers(t, layout{})
	ours, theirs := g.addSentinel(false).Client(), g.addSentinel(true).Client()
	g.awaitAcquaintance()
	port := strconv.Itoa(g.servers[0].Port)
	script := `PING; PING a; PING a b; ROLE; GET a; AUTH x; AUTH a b; HELLO 4; HELLO x; PUBLISH a b; SHUTDOWN soon; SENTINEL; SENTINEL nothing
		SENTINEL MASTER; SENTINEL MASTER x; SENTINEL REPLICAS x; SENTINEL GET-MASTER-ADDR-BY-NAME x; SENTINEL GET-MASTER-ADDR-BY-NAME mymaster
		SENTINEL CKQUORUM mymaster; SENTINEL SET mymaster quorum 3; SENTINEL CKQUORUM mymaster; SENTINEL SET mymaster quorum 0
		SENTINEL SET mymaster parallel-syncs x; SENTINEL SET mymaster a b; SENTINEL SET mymaster notification-script /bin/true
		SENTINEL MONITOR mymaster 127.0.0.1 PORT 1; SENTINEL MONITOR b 127.0.0.1 PORT 0; SENTINEL MONITOR b 127.0.0.1 x 1
		SENTINEL MONITOR b 127.0.0.1 PORT x; SENTINEL MONITOR b localhost PORT 1; SENTINEL MONITOR b 127.0.0.1 PORT 1
		SENTINEL RESET b; SENTINEL REMOVE b; SENTINEL REMOVE b; SENTINEL RESET x*; SENTINEL FLUSHCONFIG; SENTINEL PENDING-SCRIPTS
		SENTINEL INFO-CACHE x; SENTINEL DEBUG; SENTINEL DEBUG a b; SENTINEL DEBUG info-period x; SENTINEL SIMULATE-FAILURE help
		SENTINEL SIMULATE-FAILURE x; SENTINEL CONFIG GET announce*; SENTINEL CONFIG SET a b; SENTINEL CONFIG SET announce-port x
		SENTINEL is-master-down-by-addr 127.0.0.1 PORT 0 *; SENTINEL is-master-down-by-addr 127.0.0.1 x 0 *
		SENTINEL is-master-down-by-addr 127.0.0.1 PORT 3 ALICE; SENTINEL is-master-down-by-addr 127.0.0.1 PORT 3 BOB
		SENTINEL is-master-down-by-addr 127.0.0.2 PORT 4 BOB; CLIENT GETNAME; CLIENT SETNAME me; CLIENT GETNAME; CLIENT KILL 127.0.0.1:1
		CLIENT KILL TYPE x; CLIENT KILL USER x; CLIENT LIST TYPE pubsub; ACL WHOAMI; ACL SETUSER u on >p +ping +acl; ACL USERS; ACL CAT
		CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT CACHING yes; CLIENT TRACKING x; CLIENT TRACKING on PREFIX a; CLIENT TRACKING on REDIRECT 99999
		CLIENT TRACKING on OPTIN OPTOUT; CLIENT TRACKING on OPTIN NOLOOP; CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT CACHING no; CLIENT CACHING yes
		CLIENT TRACKING off; CLIENT TRACKING on BCAST PREFIX b; CLIENT TRACKING on BCAST PREFIX a; CLIENT TRACKINGINFO; CLIENT TRACKING off
		CLIENT NO-EVICT on; CLIENT NO-EVICT x; COMMAND GETKEYS ping a; COMMAND LIST FILTERBY PATTERN pin?
		ACL DELUSER x; COMMAND INFO x; UNSUBSCRIBE; SUBSCRIBE +sdown; PING; ROLE; UNSUBSCRIBE; AUTH u p; ACL WHOAMI; PING`
	script = strings.NewReplacer("\n", ";", "PORT", port, "ALICE", alice, "BOB", bob).Replace(script)
	for line := range strings.SplitSeq(script, ";") {
		want, _ := theirs.Do(strings.Fields(line)...)
		ours.Expect(harness.Show(want), strings.Fields(line)...)
	}
}

func TestDescriptionsHaveRedissFieldsInItsOrder(t *testing.T) {
	t.Parallel()
	g := startServers(t, layout{})
	ours, theirs := g.addSentinel(false), g.addSentinel(true)
	g.awaitAcquaintance()
	names := func(reply resp.Value) (found []string) {
		for pair := range slices.Chunk(reply.Items[0].Items, 2) {
			found = append(found, pair[0].Text)
		}
		added := []string{"transport", "durability", "position", "refusal", "way-out"}
		return slices.DeleteFunc(found, func(field string) bool { return slices.Contains(added, field) })
	}
	for _, command := range [][]string{{"SENTINEL", "MASTERS"}, {"SENTINEL", "REPLICAS", name}, {"SENTINEL", "SENTINELS", name}} {
		if got, want := names(ours.Do(command...)), names(theirs.Do(command...)); !slices.Equal(got, want) {
			t.Errorf("%v: got %v, want %v", command, got, want)
		}
	}
	got := ours.Info("sentinel")
	for field, want := range theirs.Info("sentinel") {
		expect(t, field+":"+got[field], field+":"+want)
	}
}

func TestAPipelineKeepsItsOrderAroundCommandsThatWait(t *testing.T) {
	t.Parallel()
	client := harness.StartSentinel(t, monitor(harness.Start(t), 1)).Client()
	client.Must("HELLO", "3")
	var pipeline []byte
	for i := range 20 {
		pipeline = resp.AppendCommand(pipeline, "SENTINEL", "SET", name, "quorum", strconv.Itoa(i+1))
		pipeline = resp.AppendCommand(pipeline, "SENTINEL", "MASTER", name)
	}
	if _, err := client.Conn.Write(append(pipeline, "*1\r\n$x\r\n"...)); err != nil {
		t.Fatal(err)
	}
	for i := range 20 {
		set, _ := client.Receive()
		described, _ := client.Receive()
		expect(t, set.Text+string(described.Kind)+fields(described)["quorum"], "OK%"+strconv.Itoa(i+1))
	}
	last, _ := client.Receive()
	expect(t, last.Text, "ERR Protocol error: invalid bulk length")
}

func TestUsersAndSecretsAcrossARestart(t *testing.T) {
	t.Parallel()
	sentinel := harness.StartSentinel(t, monitor(harness.Start(t), 1), "requirepass first")
	harness.Dial(t, sentinel.Addr).Expect("-NOAUTH Authentication required.", "SENTINEL", "MASTERS")
	sentinel.Do("ACL", "SETUSER", "reader", "on", ">second", "+sentinel|myid")
	sentinel.Do("SENTINEL", "SET", name, "auth-pass", "third\nport 1")
	sentinel.Restart()
	reader := harness.Dial(t, sentinel.Addr)
	reader.Must("AUTH", "reader", "second")
	reader.Must("SENTINEL", "MYID")
	reader.Expect("-NOPERM User reader has no permissions to run the 'sentinel|remove' command", "SENTINEL", "REMOVE", name)
	_, _ = ask(sentinel, "SHUTDOWN")
	if status, log := sentinel.Wait(), sentinel.Log(); status != 0 || strings.Contains(log, "third") {
		t.Fatalf("status %d: %s", status, log)
	}
}
