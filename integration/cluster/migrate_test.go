package cluster_test

import (
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func send(t *testing.T, client *harness.Client, command ...string) {
	t.Helper()
	err := client.Send(command...)
	if err != nil {
		t.Fatal(err)
	}
}

func TestMigrateOfLargeKeysHoldsUpOnlyTheirWriters(t *testing.T) {
	t.Parallel()
	source, target := harness.Start(t, "slowlog-log-slower-than 0"), harness.Start(t, "requirepass secret")
	client, mover, writer := source.Client(), source.Client(), source.Client()
	fillSlot(client)
	digest := client.Must("DEBUG", "DIGEST").Text
	target.Freeze()
	send(t, mover, "MIGRATE", "127.0.0.1", strconv.Itoa(target.Port), "", "0", "600000", "AUTH", "secret", "KEYS",
		tagged("string"), tagged("stream"), tagged("hash"), tagged("list"), tagged("zset"), tagged("set"))
	source.WaitForInfo("blocked_clients", "1")
	send(t, writer, "RPUSH", tagged("list"), "late")
	source.WaitForInfo("blocked_clients", "2")
	client.Expect("20000", "LLEN", tagged("list"))
	client.Expect("OK", "SET", "other", "1")
	_, err := client.Do("EVAL", "return redis.call('DEL', ARGV[1])", "1", "other", tagged("list"))
	if err == nil {
		t.Error("a script changed a key that was on its way")
	}

	target.Thaw()
	expectNext(t, mover, "OK")
	expectNext(t, writer, "1")
	client.Expect("2", "DBSIZE")
	target.Do("PEXPIREAT", tagged("string"), "4102444800000")
	target.Client().Expect(digest, "DEBUG", "DIGEST")
	mustContain(t, harness.Show(client.Must("SLOWLOG", "GET", "-1")), "AUTH (redacted)")
}

func TestAKeyThatHasArrivedIsDeletedThoughItsClientHasGone(t *testing.T) {
	t.Parallel()
	source, target := harness.Start(t), harness.Start(t)
	mover := source.Client()
	fillSlot(mover)
	target.Freeze()
	send(t, mover, "MIGRATE", "127.0.0.1", strconv.Itoa(target.Port), tagged("zset"), "0", "600000")
	source.WaitForInfo("blocked_clients", "1")
	mover.Close()
	source.WaitForInfo("blocked_clients", "0")
	target.Thaw()
	harness.Eventually(t, "the key to leave", func() bool { return source.Do("EXISTS", tagged("zset")).Text == "0" })
	target.Client().Expect("20000", "ZCARD", tagged("zset"))
}

func TestALargeRestoreIsAllOrNothing(t *testing.T) {
	t.Parallel()
	client := harness.Start(t, "rdbcompression no").Client()
	client.Must("EVAL", "for i = 1, 20000 do redis.call('XADD', KEYS[1], i, 'field', 'value-of-entry-' .. i) end", "1", "stream")
	client.Must("XGROUP", "CREATE", "stream", "group", "5")
	payload := client.Must("DUMP", "stream").Text
	client.Must("SET", "copy", "old")
	client.Expect("-BUSYKEY Target key name already exists.", "RESTORE", "copy", "0", payload)
	client.Expect("-ERR DUMP payload version or checksum are wrong", "RESTORE", "copy", "0", payload[:1000]+"damage"+payload[1006:], "REPLACE")
	client.Expect("old", "GET", "copy")
	client.Expect("OK", "RESTORE", "copy", "4102444800000", payload, "REPLACE", "ABSTTL")
	client.Expect("4102444800000", "PEXPIRETIME", "copy")
	if len(payload) < 256<<10 || client.Must("DUMP", "copy").Text != payload {
		t.Errorf("a payload of %d bytes came back changed, or is too small for this test", len(payload))
	}
}
