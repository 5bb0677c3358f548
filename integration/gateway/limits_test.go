package gateway

import (
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/observe"
	"github.com/understudy-db/understudy/proto/resp"
)

func TestNewLimitsHoldFromTheNextCommand(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	client := server.Client()
	client.Must("SET", "large", strings.Repeat("v", 200_000))
	client.Must("CONFIG", "SET", "client-output-buffer-limit", "normal 100000 0 0")
	if reply, err := client.Do("GET", "large"); err == nil {
		t.Errorf("got %d bytes, past the limit", len(reply.Text))
	}
	server.WaitForInfo("client_output_buffer_limit_disconnections", "1")

	client = server.Client()
	client.Must("CONFIG", "SET", "maxclients", "1")
	if reply, err := harness.Dial(t, server.Addr).Receive(); err != nil || reply.Text != "ERR max number of clients reached" {
		t.Errorf("got %q, %v", reply.Text, err)
	}
}

func TestRunningOutOfDescriptorsOnlyDelaysClients(t *testing.T) {
	t.Parallel()
	server := harness.Start(t)
	// At the start maxclients is fitted to the limit, so this one comes later.
	output, status := harness.Run(t, harness.RequireTool(t, "prlimit"), "--nofile=40", "--pid", strconv.Itoa(server.PID()))
	if status != 0 {
		t.Fatal(output)
	}
	var clients []*harness.Client
	for range 60 {
		clients = append(clients, harness.Dial(t, server.Addr))
	}
	server.WaitForLog("too many open files")
	for _, client := range clients {
		client.Expect("PONG", "PING")
		client.Close()
	}
}

func TestTreeIsShownWhileTheKeyspaceSleeps(t *testing.T) {
	t.Parallel()
	for _, loops := range []string{"1", "3"} {
		server := harness.Start(t, "requirepass secret", "gateway-loops "+loops)
		must(t, server.Client().Send("DEBUG", "SLEEP", "600"))
		harness.Eventually(t, "the tree to show a stuck keyspace", func() bool {
			// A command that reached the keyspace just before it fell asleep is not answered.
			client := harness.Dial(t, server.Addr)
			client.Timeout = harness.Patience / 20
			defer client.Close()
			if _, err := client.Do("AUTH", "secret"); err != nil {
				return false
			}
			reply, _ := client.Do("ACTOR", "TREE")
			tree, _ := observe.ReadTree(reply)
			for _, status := range tree.GetActors() {
				if status.Path == "keyspace" && status.BusyForUs > 100_000 {
					return true
				}
			}
			return false
		})
	}
}

func TestAnArgumentOf4GiBIsRefusedWhateverTheSettings(t *testing.T) {
	t.Parallel()
	server := harness.Start(t, "proto-max-bulk-len 8gb", "client-query-buffer-limit 8gb")
	conn, err := net.Dial("tcp", server.Addr)
	must(t, err)
	client := resp.NewClient(conn, harness.Patience)
	defer client.Close()
	_, err = conn.Write([]byte("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4294967296\r\n"))
	must(t, err)
	if reply, err := client.Receive(); reply.Text != "ERR Protocol error: invalid bulk length" {
		t.Errorf("got %q, %v", reply.Text, err)
	}
}
