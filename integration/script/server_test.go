// Package script_test tests Lua in the real server, and against Redis.
package script_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func expectError(t *testing.T, client *harness.Client, prefix string, arguments ...string) {
	t.Helper()
	_, err := client.Do(arguments...)
	if err == nil || !strings.HasPrefix(err.Error(), prefix) {
		t.Errorf("%q gave the error %v, want %s", arguments, err, prefix)
	}
}

func TestFunctionsAndTheirWritesReachReplicasAndSurviveARestart(t *testing.T) {
	master := harness.Start(t, "appendonly yes", "appendfsync always")
	master.Do("FUNCTION", "LOAD", `#!lua name=counter
		redis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)
		redis.register_function{function_name = 'peek', flags = {'no-writes'}, callback = function(keys) return redis.call('GET', keys[1]) end}`)
	replica := harness.Start(t, "replicaof 127.0.0.1 "+strconv.Itoa(master.Port))
	replica.WaitForInfo("master_link_status", "up")
	master.Client().Expect("1", "FCALL", "bump", "1", "n")
	harness.Eventually(t, "the replica has the write", func() bool { return replica.Do("FCALL", "peek", "1", "n").Text == "1" })
	expectError(t, replica.Client(), "READONLY", "FCALL", "bump", "1", "n")
	expectError(t, replica.Client(), "READONLY", "EVAL", "redis.call('DEL', 'n')", "0")
	master.Restart()
	master.Client().Expect("2", "FCALL", "bump", "1", "n")
}

func TestScriptsHaveTheirCallersPermissions(t *testing.T) {
	server := harness.Start(t, "user app on nopass ~app:* +eval +get")
	client := server.Client()
	client.Must("AUTH", "app", "any")
	client.Expect("[1 nil nil]", "EVAL", `local may = redis.acl_check_cmd return {may('get', 'app:1'), may('get', 'other'), may('del', 'app:1')}`, "0")
	logged := server.Do("ACL", "LOG").Items
	if len(logged) != 0 {
		t.Errorf("asking was logged as %d denials", len(logged))
	}
	expectError(t, client, "ERR ACL failure in script: No permissions to access a key", "EVAL", "return redis.call('get', 'other')", "0")
}

func TestABusyScriptIsKilledFromAnotherConnection(t *testing.T) {
	server := harness.Start(t, "busy-reply-threshold 1")
	runner, other := server.Client(), server.Client()
	err := runner.Send("EVAL", "coroutine.wrap(function() while true do end end)()", "0")
	if err != nil {
		t.Fatal(err)
	}
	harness.Eventually(t, "the server says BUSY", func() bool {
		reply, _ := other.Do("PING")
		return strings.HasPrefix(reply.Text, "BUSY")
	})
	other.Expect("OK", "SCRIPT", "KILL")
	reply, _ := runner.Receive()
	if !strings.HasPrefix(reply.Text, "ERR Script killed") {
		t.Errorf("the script ended with %q", reply.Text)
	}
	runner.Expect("PONG", "PING")
}
