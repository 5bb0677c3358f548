package quorum_test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func send(t *testing.T, client *harness.Client, commands ...string) *harness.Client {
	t.Helper()
	_, err := io.WriteString(client.Conn, strings.Join(commands, "\r\n")+"\r\n")
	if err != nil {
		t.Fatal(err)
	}
	return client
}

func expectDropped(t *testing.T, name string, client *harness.Client) {
	t.Helper()
	reply, err := client.Receive()
	if !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("%s got %.80q, %v, and not a disconnection", name, harness.Show(reply), err)
	}
}

// stallReplicas leaves a master that runs commands, since its replicas confirm it, and commits none.
func stallReplicas(replicas ...*harness.Server) {
	for _, replica := range replicas {
		replica.Do("DEBUG", "AOF-FLUSH-SLEEP", "60000000")
	}
}

// awaitCommand waits until the last command that a client has sent has run.
func awaitCommand(t *testing.T, server *harness.Server, client *harness.Client, command string) {
	t.Helper()
	name, _, _ := strings.Cut(strings.ToLower(command), " ")
	harness.Eventually(t, command+" to run", func() bool {
		for line := range strings.Lines(server.Do("CLIENT", "LIST").Text) {
			if strings.Contains(line, " addr="+client.Conn.LocalAddr().String()+" ") {
				return strings.Contains(line, " cmd="+name)
			}
		}
		return true // it has been answered and closed
	})
}

func TestNothingRevealsAnUncommittedWrite(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	master.Do("CONFIG", "SET", "notify-keyspace-events", "KA")
	listeners := map[string]*harness.Client{}
	for name, commands := range map[string][]string{
		"a subscriber to key events": {"SUBSCRIBE __keyspace@0__:key"},
		"a subscriber to a channel":  {"SUBSCRIBE channel"},
		"a tracking client":          {"HELLO 3", "CLIENT TRACKING on", "GET key"},
		"a watcher":                  {"WATCH key", "MULTI"},
	} {
		listeners[name] = master.Client()
		for _, command := range commands {
			listeners[name].Must(strings.Fields(command)...)
		}
	}
	listeners["a blocked reader"] = send(t, master.Client(), "XREAD BLOCK 0 STREAMS stream $")
	master.WaitForInfo("blocked_clients", "1")
	listeners["a monitor"] = master.Client()
	listeners["a monitor"].Must("MONITOR")

	stallReplicas(first, second)
	const library = `"#!lua name=lib\nredis.register_function('f', function() end)"`
	writer := send(t, master.Client(), "SET key value", "XADD stream * a b", "FUNCTION LOAD "+library, "PUBLISH channel message")
	awaitCommand(t, master, writer, "PUBLISH")
	awaitCommand(t, master, send(t, listeners["a watcher"], "EXEC"), "EXEC")
	for _, command := range []string{
		"DBSIZE", "KEYS *", "SCAN 0", "RANDOMKEY", "EXISTS key", "TYPE key", "TTL key", "DUMP key", "OBJECT ENCODING key",
		"MEMORY USAGE key", "LLEN key", "SETNX key other", "INCR key", "FUNCTION LIST", "FUNCTION DUMP",
		"FCALL_RO f 0", "FUNCTION LOAD " + library, "DEBUG DIGEST", "DEBUG OBJECT key", "DEBUG DIGEST-VALUE key",
	} {
		listeners[command] = send(t, master.Client(), command)
		awaitCommand(t, master, listeners[command], command)
	}
	master.Do("CONFIG", "SET", "durability-timeout", "100")
	for name, client := range listeners {
		if name == "a monitor" {
			// It may have the commands that came before the write.
			seen, _ := io.ReadAll(client.Conn)
			if strings.Contains(string(seen), `"key" "value"`) {
				t.Errorf("a monitor saw %s", seen)
			}
			continue
		}
		expectDropped(t, name, client)
	}
}

func TestADeposedMasterAcknowledgesNothing(t *testing.T) {
	t.Parallel()
	for name, depose := range map[string]func(master, other *harness.Server) string{
		"told to follow": func(_, other *harness.Server) string { return fmt.Sprint("REPLICAOF 127.0.0.1 ", other.Port) },
		"fenced": func(master, _ *harness.Server) string {
			group := strings.Split(info(master)["quorum_status"], ";")[2]
			return "QUORUM FENCE " + group + " 9 00000000000000aa"
		},
		"shut down": func(_, _ *harness.Server) string { return "SHUTDOWN NOW" },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			master, first, second := startGroup(t)
			stallReplicas(first, second)
			clients := map[string]*harness.Client{}
			for _, how := range []string{"waits", "quits", "stops sending", "deposes the master"} {
				clients[how] = send(t, master.Client(), "SET key value")
				awaitCommand(t, master, clients[how], "SET")
			}
			awaitCommand(t, master, send(t, clients["quits"], "QUIT"), "QUIT")
			err := clients["stops sending"].Conn.(*net.TCPConn).CloseWrite()
			if err != nil {
				t.Fatal(err)
			}
			send(t, clients["deposes the master"], depose(master, first))
			for how, client := range clients {
				expectDropped(t, "a writer that "+how, client)
			}
		})
	}
}

func TestALongScriptPublishesNothingBeforeItCommits(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	master.Do("CONFIG", "SET", "busy-reply-threshold", "10")
	subscriber := master.Client()
	subscriber.Must("SUBSCRIBE", "channel")
	stallReplicas(first, second)
	const script = `redis.call('SET', 'key', 'value') redis.call('PUBLISH', 'channel', 'written') for i = 1, 2e7 do end`
	writer := send(t, master.Client(), `EVAL "`+script+`" 0`)
	harness.Eventually(t, "the script to end", func() bool {
		reply, _ := harness.Try(master.Addr, "INFO", "commandstats")
		return strings.Contains(reply.Text, "cmdstat_eval:calls=1")
	})
	master.Do("CONFIG", "SET", "durability-timeout", "100")
	expectDropped(t, "the writer", writer)
	expectDropped(t, "the subscriber", subscriber)
}

func TestAScriptKeepsNoWriteFromTheVoters(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	master.Do("EVAL", "redis.set_repl(redis.REPL_NONE) return redis.call('SET', 'key', 'value')", "0")
	awaitServing(t, master, first, second)
	first.Client().Expect("value", "GET", "key")
}
