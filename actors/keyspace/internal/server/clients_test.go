package server

import (
	"strings"
	"testing"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestGreetings(t *testing.T) {
	s := start(t)
	s.Expect(`
		PING => PONG
		PING a b => (error) ERR wrong number of arguments for 'ping' command
		ECHO hi => hi
		HELLO 3 SETNAME me => [server redis version 7.4.0 proto 3 id 1 mode standalone role master modules []]
		HELLO 2 SETNAME other AUTH nobody x => (error) WRONGPASS...
		HELLO => [server redis version 7.4.0 proto 3...
		CLIENT GETNAME => me
		MODULE LOAD x => (error) ERR modules are not supported...`)
	s.Send([]string{"QUIT"}, []string{"SET", "k", "v"})
	s.Expect("=> OK\n=> (none)")
	s.closed(s.Client, true)
}

func TestResetUndoesEverything(t *testing.T) {
	s := start(t)
	s.Expect(`
		ACL SETUSER u on nopass +@all &*
		HELLO 3 AUTH u x SETNAME me
		CLIENT SETINFO lib-name kept
		SELECT 2
		CLIENT TRACKING on
		CLIENT NO-TOUCH on
		SUBSCRIBE a
		MULTI`)
	s.contains(s.Connect().Do("CLIENT LIST ID 1"), "name=me ", "flags=PxtT db=2 sub=1 ", "multi=0 ", "cmd=multi user=u redir=0 resp=3")
	s.Expect("RESET => RESET")
	s.contains(s.Do("CLIENT INFO"), "name= ", "flags=N db=0 sub=0 ", "multi=-1 ", "user=default redir=-1 resp=2 lib-name=kept")
}

func TestKill(t *testing.T) {
	s := start(t)
	listener, plain := s.Connect(), s.Connect()
	listener.Expect("SUBSCRIBE a")
	s.Expect(`
		CLIENT KILL TYPE pubsub ID 3 => 0
		CLIENT KILL TYPE pubsub => 1
		PUBSUB CHANNELS => []`)
	s.closed(listener, true)
	s.closed(plain, false)
	s.Expect("CLIENT KILL USER default => 1")
	s.closed(s.Client, false)
	s.Expect("CLIENT KILL ID 1 SKIPME no => 1")
	s.closed(s.Client, true)
}

func TestReplyModes(t *testing.T) {
	start(t).Expect(`
		CLIENT REPLY SKIP => (none)
		INCR n => (none)
		INCR n => 2
		CLIENT REPLY OFF => (none)
		nonsense => (none)
		UNSUBSCRIBE => [unsubscribe nil 0]
		CLIENT REPLY ON => OK
		MULTI
		CLIENT REPLY SKIP
		EXEC => [OK]`)
}

func TestUnblock(t *testing.T) {
	s := start(t)
	waiter := s.Connect()
	waiter.Expect("BLPOP l 0 => (none)")
	s.Expect("CLIENT UNBLOCK 2 => 1\nCLIENT UNBLOCK 2 => 0")
	waiter.Expect("=> nil\nBLPOP l 0 => (none)")
	s.Expect("CLIENT UNBLOCK 2 ERROR => 1")
	waiter.Expect("=> (error) UNBLOCKED client unblocked via CLIENT UNBLOCK")
}

func TestPauseKeepsTheLongestAndStrictest(t *testing.T) {
	s := start(t)
	other := s.Connect()
	s.Expect("CLIENT PAUSE 600000 WRITE")
	other.Expect("GET k => nil\nSET k v => (none)")
	s.Expect("CLIENT UNPAUSE")
	other.Expect("=> OK")

	s.Expect("MULTI\nCLIENT PAUSE 1000 ALL\nCLIENT PAUSE 600000 WRITE\nCLIENT PAUSE 1 WRITE\nEXEC => [OK OK OK]")
	other.Expect("GET k => (none)")
	s.Advance(5 * time.Minute)
	other.Expect("=> (none)")
	s.Advance(6 * time.Minute)
	other.Expect("=> v")
}

func TestIdleTimeoutSparesThoseWhoWait(t *testing.T) {
	s := start(t, func(s *pb.Settings) { s.Network.Timeout = 100 })
	listener, waiter, active := s.Connect(), s.Connect(), s.Connect()
	listener.Expect("SUBSCRIBE a")
	waiter.Expect("BLPOP l 0")
	s.Advance(time.Minute)
	active.Expect("PING")
	s.Advance(time.Minute)
	s.closed(s.Client, true)
	s.closed(listener, false)
	s.closed(waiter, false)
	s.closed(active, false)
}

func TestMaxmemoryClientsDropsTheLargest(t *testing.T) {
	s := start(t)
	exempt, large, small := s.Connect(), s.Connect(), s.Connect()
	exempt.Expect("CLIENT NO-EVICT on\nMULTI\nECHO " + strings.Repeat("x", 500_000))
	large.Expect("MULTI\nECHO " + strings.Repeat("x", 400_000))
	small.Expect("MULTI\nECHO " + strings.Repeat("x", 200_000))
	s.Expect("CONFIG SET maxmemory-clients 1000000")
	s.Advance(time.Second)
	s.closed(exempt, false)
	s.closed(large, true)
	s.closed(small, false)
	s.contains(s.Do("INFO stats"), "evicted_clients:1\r")
}

func TestWatchedKeysCountTowardsMaxmemoryClients(t *testing.T) {
	s := start(t)
	watching, finished := s.Connect(), s.Connect()
	watching.Expect("WATCH " + strings.Repeat("x", 200_000))
	finished.Expect("WATCH " + strings.Repeat("y", 300_000) + "\nUNWATCH")
	s.Expect("CONFIG SET maxmemory-clients 150000")
	s.Advance(time.Second)
	s.closed(watching, true)
	s.closed(finished, false)
}
