package server

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// Commands whose replies are the same in Redis 7.0 and 7.2, and on every server.
const sameEverywhere = `
	PING; PING a; PING a b; ECHO a; HELLO 4; HELLO x; HELLO 2 AUTH a; HELLO 2 nonsense; HELLO 2 AUTH nobody x
	AUTH x; AUTH a b c; AUTH nobody x; MODULE LIST; MODULE nonsense; LOLWUT VERSION x
	CLIENT; CLIENT nonsense; CLIENT GETNAME; CLIENT SETNAME é; CLIENT SETNAME n; CLIENT GETNAME
	CLIENT LIST TYPE x; CLIENT LIST TYPE master; CLIENT LIST ID x; CLIENT LIST ID 99999; CLIENT LIST a b c
	CLIENT KILL 127.0.0.1:1; CLIENT KILL ID 0; CLIENT KILL ID 99999; CLIENT KILL USER nobody; CLIENT KILL TYPE x; CLIENT KILL SKIPME x; CLIENT KILL a b
	CLIENT UNBLOCK x; CLIENT UNBLOCK 99999; CLIENT UNBLOCK 1 x; CLIENT UNBLOCK 1 error x
	CLIENT PAUSE x; CLIENT PAUSE -1; CLIENT PAUSE 0 x; CLIENT PAUSE 0 all x; CLIENT PAUSE 0 write; CLIENT UNPAUSE
	CLIENT REPLY x; CLIENT REPLY on; CLIENT NO-EVICT x; CLIENT NO-EVICT on
	CLIENT TRACKINGINFO; CLIENT GETREDIR; CLIENT CACHING yes; CLIENT TRACKING x; CLIENT TRACKING on x; CLIENT TRACKING on PREFIX a
	CLIENT TRACKING on REDIRECT 99999; CLIENT TRACKING on REDIRECT x; CLIENT TRACKING on OPTIN OPTOUT; CLIENT TRACKING on BCAST OPTIN
	CLIENT TRACKING on OPTIN NOLOOP; CLIENT CACHING no; CLIENT CACHING x; CLIENT CACHING yes; CLIENT TRACKINGINFO; CLIENT GETREDIR
	CLIENT TRACKING on OPTOUT; CLIENT TRACKING on BCAST; CLIENT TRACKING off
	CLIENT TRACKING on BCAST PREFIX ab PREFIX a; CLIENT TRACKING on BCAST PREFIX b PREFIX a; CLIENT TRACKING on BCAST PREFIX bc
	CLIENT TRACKINGINFO; CLIENT TRACKING off
	CONFIG GET timeout; CONFIG GET nonsense; CONFIG SET nonsense 1; CONFIG SET timeout x; CONFIG SET timeout 0 hz; CONFIG RESETSTAT
	ACL WHOAMI; ACL USERS; ACL CAT; ACL CAT x; ACL CAT a b; ACL GETUSER nobody; ACL DELUSER nobody; ACL DELUSER default
	ACL SETUSER u x; ACL SETUSER u +x; ACL SETUSER u +@x; ACL SETUSER u <x; ACL SETUSER u #x; ACL SETUSER u ~* ~a; ACL SETUSER u &* &a
	ACL SETUSER u (+get; ACL SETUSER u (x); ACL SETUSER u %X~a; ACL SETUSER u +config|get|x; ACL SETUSER u -select|0; ACL SETUSER u +select|
	ACL GENPASS 0; ACL GENPASS x; ACL GENPASS 1 2; ACL LOG x; ACL LOG RESET; ACL LOG; ACL LOG 1 2
	ACL DRYRUN nobody get k; ACL DRYRUN default x; ACL DRYRUN default get; ACL DRYRUN default get k
	PUBLISH c m; SPUBLISH c m; PUBSUB CHANNELS; PUBSUB CHANNELS a b; PUBSUB NUMSUB a b; PUBSUB NUMPAT; PUBSUB SHARDNUMSUB a
	UNSUBSCRIBE; PUNSUBSCRIBE; SUNSUBSCRIBE; UNSUBSCRIBE a
	SUBSCRIBE a; PSUBSCRIBE b*; SSUBSCRIBE c; PING; PING x; GET k; UNSUBSCRIBE; SUNSUBSCRIBE; PUNSUBSCRIBE
	MULTI; MONITOR; SSUBSCRIBE c; EXEC
	SLOWLOG RESET; SLOWLOG GET 0; SLOWLOG GET -2; SLOWLOG GET x; SLOWLOG GET 1 2
	LATENCY LATEST; LATENCY HISTORY x; LATENCY GRAPH x; LATENCY RESET; LATENCY HISTOGRAM x
	COMMAND INFO x get|x; COMMAND INFO get ping; COMMAND DOCS x; COMMAND LIST x; COMMAND LIST FILTERBY PATTERN ge?; COMMAND LIST FILTERBY ACLCAT x
	COMMAND GETKEYS x y; COMMAND GETKEYS ping x; COMMAND GETKEYS get a b; COMMAND GETKEYS mset a 1 b 2; COMMAND GETKEYS eval s 0
	COMMAND GETKEYS zunion 3 a; COMMAND GETKEYS spublish a b; COMMAND GETKEYSANDFLAGS set k v get; COMMAND GETKEYSANDFLAGS rename a b
	DEBUG x; DEBUG ERROR oops; DEBUG SLEEP 0; DEBUG PROTOCOL x; DEBUG PROTOCOL string; DEBUG PROTOCOL integer; DEBUG PROTOCOL bignum
	DEBUG PROTOCOL null; DEBUG PROTOCOL array; DEBUG PROTOCOL set; DEBUG PROTOCOL map; DEBUG PROTOCOL verbatim; DEBUG PROTOCOL true
	INFO nonsense; INFO keyspace; INFO cluster modules; RESET; CLIENT GETNAME`

// typed shows a reply with the type of every part.
func typed(reply resp.Value) string {
	text := string(rune(reply.Kind)) + reply.Text
	for _, item := range reply.Items {
		text += " (" + typed(item) + ")"
	}
	return text
}

func TestRepliesMatchRedis(t *testing.T) {
	t.Parallel()
	oracle, server := harness.StartOracle(t, "enable-debug-command yes"), harness.Start(t)
	for _, protocol := range []string{"2", "3"} {
		clients := []*harness.Client{server.Client(), oracle.Client()}
		for _, client := range clients {
			client.Must("HELLO", protocol)
		}
		for _, line := range strings.FieldsFunc(sameEverywhere, func(char rune) bool { return char == ';' || char == '\n' }) {
			var replies []string
			for _, client := range clients {
				reply, err := client.Do(strings.Fields(line)...)
				if err != nil && reply.Kind == 0 {
					t.Fatalf("%s: %v", line, err)
				}
				replies = append(replies, typed(reply))
			}
			if replies[0] != replies[1] {
				t.Errorf("RESP%s %s\n got: %s\nwant: %s", protocol, line, replies[0], replies[1])
			}
		}
	}
}
