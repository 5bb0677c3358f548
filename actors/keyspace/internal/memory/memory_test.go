package memory

import (
	"strconv"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/hyperloglog"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// alone is an engine's features when memory is the only one.
type alone struct {
	engine.NoFeatures
	memory *Memory
}

func installAlone(e *engine.Engine) {
	m := Install(e)
	m.FollowSettings()
	e.Features = alone{memory: m}
}

func (a alone) Admit(c *engine.Call) error { return a.memory.Eviction.Check(c) }
func (a alone) Tick()                      { a.memory.Tick() }
func (a alone) RoleChanged()               { a.memory.Expiry.RoleChanged() }

func (a alone) KeyModified(db *command.Database, key []byte, by *engine.Client) {
	a.memory.Expiry.KeyModified(db, key, by)
}

func newServer(t *testing.T, policy string, limit int64) *enginetest.Server {
	configure := func(e *engine.Engine) {
		e.Settings.Keyspace.MaxmemoryPolicy, e.Settings.Keyspace.Maxmemory = policy, limit
	}
	return enginetest.New(t, configure, strings.Install, keys.Install, installAlone)
}

var kilobyte = string(make([]byte, 1000))

func countPresent(s *enginetest.Server, prefix string, count int) int64 {
	args := []string{"EXISTS"}
	for i := range count {
		args = append(args, prefix+strconv.Itoa(i))
	}
	return s.Call(args...).Int
}

func TestKeysExpireUnasked(t *testing.T) {
	s := newServer(t, "noeviction", 0)
	for i := range 5000 {
		s.Call("SET", strconv.Itoa(i), "v", "EX", strconv.Itoa(1000+i%2*100000))
	}
	s.Advance(time.Hour)
	s.Expect("DBSIZE => 2500")
	if s.Engine.Stats.Expired != 2500 {
		t.Errorf("%d keys count as expired", s.Engine.Stats.Expired)
	}
}

func TestAReplicaExpiresOnlyItsOwnKeys(t *testing.T) {
	s := newServer(t, "noeviction", 0)
	s.Expect("SET masters v EX 100")
	s.Engine.SetReplica(true)
	s.Engine.Settings.Replication.ReplicaReadOnly = false
	s.Expect("SET own v EX 100")
	s.Advance(time.Hour)
	s.Expect("DBSIZE => 1")
}

func TestCountingOnAReadOnlyReplicaLeavesExpiryToTheMaster(t *testing.T) {
	s := enginetest.New(t, keys.Install, hyperloglog.Install, installAlone)
	s.Expect("PFADD masters a b c\nEXPIRE masters 100")
	s.Engine.SetReplica(true)
	s.Expect("PFCOUNT masters => 3")
	s.Advance(time.Hour)
	s.Expect("PFCOUNT masters => 0\nDBSIZE => 1")
}

func TestPoliciesKeepWhatTheyShould(t *testing.T) {
	const limit = 2 << 20
	for _, policy := range []string{"allkeys-lru", "allkeys-lfu", "allkeys-random", "volatile-lru", "volatile-lfu", "volatile-random", "volatile-ttl"} {
		s := newServer(t, policy, limit)
		for i := range 100 {
			s.Call("SET", "lasting"+strconv.Itoa(i), kilobyte)
			s.Call("SET", "hot"+strconv.Itoa(i), kilobyte, "EX", "900000")
		}
		for i := range 6000 {
			reply := s.Call("SET", "cold"+strconv.Itoa(i), kilobyte, "EX", "100000")
			if reply.Err() != nil {
				t.Fatalf("%s: %v", policy, reply.Err())
			}
			s.Call("GET", "hot"+strconv.Itoa(i%100))
			s.Engine.SkewClock(time.Millisecond)
		}
		s.Advance(time.Second)
		used := s.Engine.Store.Memory().Used
		if used > limit || used < limit/3 {
			t.Errorf("%s: %d bytes are in use", policy, used)
		}
		lasting := countPresent(s, "lasting", 100)
		if policy[0] == 'v' != (lasting == 100) {
			t.Errorf("%s: %d keys without expiry are left", policy, lasting)
		}
		hot := countPresent(s, "hot", 100)
		if policy[len(policy)-3:] == "dom" != (hot < 80) {
			t.Errorf("%s: %d hot keys are left", policy, hot)
		}
	}
}

func TestFullMemoryRefusesGrowthOnly(t *testing.T) {
	for _, policy := range []string{"noeviction", "volatile-lru"} {
		s := newServer(t, policy, 2<<20)
		s.Call("SET", "big", string(make([]byte, 3<<20)))
		s.Expect(`
			SET k v => (error) OOM command not allowed when used memory > 'maxmemory'.
			STRLEN big => 3145728
			DEL big => 1
			SET k v => OK`)
	}
}

func TestAClientThatNeverReadsGoesBeforeAnyKey(t *testing.T) {
	s := newServer(t, "allkeys-lru", 8<<20)
	s.Expect("SET k v")
	hoarder, reader := s.Connect(), s.Connect()
	for tick := range int64(15) {
		s.Engine.Receive(&pb.Round{Loop: "gateway/loop-0", Output: &pb.Output{}, Usage: []*pb.BufferUsage{
			{Connection: hoarder.ID, OutputBytes: 20 << 20}, {Connection: reader.ID, OutputBytes: (30 - tick) << 20},
		}})
		s.Advance(101 * time.Millisecond)
	}
	s.Expect("GET k => v")
	if !hoarder.Closed || reader.Closed {
		t.Errorf("closed: the hoarder %v, the slow reader %v", hoarder.Closed, reader.Closed)
	}
}
