package engine_test

import (
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// extras adds the smallest commands that wait, suspend and yield.
func extras(release *bool) func(*engine.Engine) {
	return func(e *engine.Engine) {
		e.Commands.Add("test", 0, []*engine.Spec{
			{Name: "take", Arity: 3, Flags: redis.Write | redis.Blocking, Run: func(c *engine.Call) error {
				deadline, _ := c.TimeoutMs(c.Args[2])
				item := c.Write(c.Args[1])
				if item.Exists() {
					c.Bulk(item.Bytes())
					item.Delete()
					c.Changed(item, 1, 0, "")
					c.Propagate([]byte("DEL"), item.Key())
				} else if c.CanWait() {
					return c.Wait(engine.Wait{DeadlineMs: deadline, Keys: c.Args[1:2], Kind: store.String})
				} else {
					c.Null()
				}
				return nil
			}},
			{Name: "await", Arity: 2, Flags: redis.Suspends, Run: func(c *engine.Call) error {
				c.Await(func() bool { return *release })
				c.Bulk(c.Args[1])
				return nil
			}},
			{Name: "spin", Arity: 1, Flags: redis.Suspends, Run: func(c *engine.Call) error {
				for !*release {
					c.Yield(redis.Error("BUSY spinning"))
				}
				c.OK()
				return nil
			}},
			{Name: "release", Arity: 1, Flags: redis.AllowBusy, Run: func(c *engine.Call) error {
				*release = true
				c.OK()
				return nil
			}},
		}...)
	}
}

func newServer(t *testing.T) (s *enginetest.Server, release *bool) {
	release = new(bool)
	return enginetest.New(t, strings.Install, keys.Install, extras(release)), release
}

func TestDispatchErrors(t *testing.T) {
	s, _ := newServer(t)
	s.Expect(`
		nope a b => (error) ERR unknown command 'nope', with args beginning with: 'a' 'b'...
		gEt => (error) ERR wrong number of arguments for 'get' command
		OBJECT nope => (error) ERR unknown subcommand 'nope'. Try OBJECT HELP.
		OBJECT freq => (error) ERR wrong number of arguments for 'object|freq' command
		OBJECT HELP => [OBJECT <subcommand>...`)
	got := s.Call("a\r\n+OK")
	if got.Text != "ERR unknown command 'a  +OK', with args beginning with: " {
		t.Errorf("a line break got through: %q", got.Text)
	}
	s.Send([]string{"POST", "/"}, []string{"SET", "k", "v"})
	if !s.Closed || s.Engine.KeyCount() != 0 {
		t.Error("an HTTP request was served")
	}
}

func TestTransactionsAreAtomicInTheEffects(t *testing.T) {
	s, _ := newServer(t)
	s.Expect(`
		MULTI => OK
		SET a 1 => QUEUED
		SELECT 2
		INCR b
		INCRBY b x
		EXEC => [OK OK 1 (error) ERR value is not an integer or out of range]`)
	s.ExpectEffects("MULTI; SELECT 0; SET a 1; SELECT 2; INCR b; EXEC")
	s.Expect(`
		MULTI
		GET b
		INCR b
		EXEC => [1 2]
		MULTI
		GET => (error)...
		INCR b
		EXEC => (error) EXECABORT Transaction discarded because of previous errors.
		EXEC => (error) ERR EXEC without MULTI`)
	s.ExpectEffects("INCR b")
}

func TestWatch(t *testing.T) {
	for change, want := range map[string]string{
		"SET k 2": "nil", "DEL k": "nil", "FLUSHALL": "nil", "SWAPDB 0 1": "nil", "PEXPIRE k 5": "nil",
		"SET other 1": "[]", "GET k": "[]", "SWAPDB 1 2": "[]",
	} {
		s, _ := newServer(t)
		s.Expect("SET k 1\nWATCH k")
		s.Connect().Expect(change)
		s.Expect("MULTI\nEXEC => " + want + "\nMULTI\nEXEC => []")
	}
	s, _ := newServer(t)
	s.Expect("SET k 1 PX 60000\nWATCH k")
	s.Advance(time.Hour)
	s.Expect("MULTI\nEXEC => nil\nWATCH k\nGET k => nil\nMULTI\nEXEC => []")
}

func TestWaitersAreServedInOrderAfterTheTransaction(t *testing.T) {
	s, _ := newServer(t)
	first, second, gone := s.Connect(), s.Connect(), s.Connect()
	gone.Expect("TAKE k 0 => (none)")
	first.Send([]string{"TAKE", "k", "0"}, []string{"SET", "behind", "it"})
	second.Expect("TAKE k 60000 => (none)")
	gone.Disconnect()
	s.Expect("EXISTS behind => 0\nMULTI\nSET k 1\nSET k 2\nTAKE none 0\nEXEC => [OK OK nil]")
	first.Expect("=> 2\n=> OK")
	s.ExpectEffects("MULTI; SELECT 0; SET k 1; SET k 2; EXEC; DEL k; SET behind it")
	second.Expect("=> (none)")
	s.Advance(time.Hour)
	second.Expect("=> nil")
	counts := s.Engine.WaitCounts()
	if counts != (engine.WaitCounts{}) {
		t.Errorf("still waiting: %+v", counts)
	}
}

func TestDemotionReleasesWaiters(t *testing.T) {
	s, _ := newServer(t)
	s.Expect("TAKE k 0 => (none)")
	s.Engine.SetReplica(true)
	s.Advance(0)
	s.Expect("=> (error) UNBLOCKED...")
	if !s.Closed {
		t.Error("the connection stayed open")
	}
}

func TestASuspendedTransactionStaysAtomic(t *testing.T) {
	s, release := newServer(t)
	other := s.Connect()
	s.Expect("MULTI\nINCR n\nAWAIT word\nINCR n\nEXEC => (none)\nGET n => (none)")
	other.Expect("GET n => (none)")
	s.ExpectEffects("")
	*release = true
	s.Advance(0)
	s.Expect("=> [1 word 2]\n=> 2")
	other.Expect("=> 2")
	s.ExpectEffects("MULTI; SELECT 0; INCR n; INCR n; EXEC")
}

func TestAYieldingCommandMakesOthersBusy(t *testing.T) {
	s, _ := newServer(t)
	s.Expect("SPIN => (none)")
	s.Connect().Expect("GET k => (error) BUSY spinning\nMULTI => OK\nEXEC => (error) EXECABORT Transaction discarded because of: BUSY spinning\nRELEASE => OK")
	s.Advance(time.Millisecond)
	s.Expect("=> OK\nGET k => nil")
}

func TestPauseHoldsWritesAndExpiry(t *testing.T) {
	s, _ := newServer(t)
	s.Expect("SET k 1 PX 60000")
	s.Engine.Pause("test", engine.PauseWrites)
	s.Advance(time.Hour)
	s.Expect("GET k => nil\nDBSIZE => 1\nSET a 1 => (none)\nGET a => (none)")
	s.Engine.Pause("test", engine.NotPaused)
	s.Advance(0)
	s.Expect("=> OK\n=> 1")
}

func TestTheGateHoldsOnlyWhatDependsOnAnEffect(t *testing.T) {
	s, _ := newServer(t)
	s.Engine.Effects.Log.Enabled = true
	hold := s.Engine.Gate.NewHold()
	hold.Writes = 0
	expect := func(command string, gate pb.Gate, dependsOn uint64) {
		t.Helper()
		s.Expect(command)
		if s.LastReply.Gate != gate || s.LastReply.DependsOn != dependsOn {
			t.Errorf("%s waits for %v %d", command, s.LastReply.Gate, s.LastReply.DependsOn)
		}
	}
	expect("SET k 1", pb.Gate_GATE_WRITES, 1)
	expect("GET k", pb.Gate_GATE_UNSPECIFIED, 0)
	hold.Reads = 0
	expect("GET k", pb.Gate_GATE_READS, 1)
	expect("SETNX k 2", pb.Gate_GATE_READS, 1)
	expect("SELECT 0", pb.Gate_GATE_UNSPECIFIED, 0)
	hold.Writes, hold.Reads = 1, 1
	expect("GET k", pb.Gate_GATE_UNSPECIFIED, 0)
}

func TestHeldCommandsCountTowardsTheQueryBufferLimit(t *testing.T) {
	for _, opener := range []string{"MULTI", "TAKE k 0"} {
		s, _ := newServer(t)
		s.Engine.Settings.Network.ClientQueryBufferLimit = 1000
		s.Do(opener)
		s.Call("SET", "k", string(make([]byte, 1000)))
		if !s.Closed {
			t.Errorf("after %s the client stayed connected", opener)
		}
	}
}

func TestHistogramBucketsBoundTheirValues(t *testing.T) {
	s, _ := newServer(t)
	s.Expect("GET k\nGET k")
	stats := s.Engine.Commands.Named("get").Stats
	var calls int64
	var upper time.Duration
	for upTo, count := range stats.Latency.Buckets {
		calls, upper = calls+count, upper+upTo*time.Duration(count)
	}
	if calls != 2 || upper < stats.Time || upper > stats.Time+stats.Time/16 {
		t.Errorf("%d calls of %v in all are bounded by %v", calls, stats.Time, upper)
	}
}
