package keyspace

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func newDataServer(t *testing.T) *enginetest.Server {
	return enginetest.New(t, func(e *engine.Engine) {
		_, err := server.Install(e, tree.New(e.Log, func(error) {}), nil)
		if err != nil {
			t.Fatal(err)
		}
		enginetest.Serve(e)
		e.Settings.Security.EnableDebugCommand = "yes"
		e.Settings.Persistence.Save = nil
	})
}

// workload makes random changes to a few large values and many small ones.
type workload struct {
	*rand.Rand
	server *enginetest.Server
}

func (w workload) member() string { return fmt.Sprintf("%060d", w.IntN(3000)) }

func (w workload) key(kind string) string {
	if w.IntN(3) > 0 {
		return kind + "-large"
	}
	return kind + strconv.Itoa(w.IntN(400))
}

func (w workload) grow() {
	switch number := strconv.Itoa(w.IntN(1000)); w.IntN(6) {
	case 0:
		w.server.Call("HSET", w.key("hash"), w.member(), number)
	case 1:
		w.server.Call("SADD", w.key("set"), w.member())
	case 2:
		w.server.Call("ZADD", w.key("zset"), number, w.member())
	case 3:
		w.server.Call("RPUSH", w.key("list"), w.member())
	case 4:
		w.server.Call("XADD", w.key("stream"), "1-*", "field", w.member())
	default:
		w.server.Call("SET", strconv.Itoa(w.IntN(100000)), number, "EX", strconv.Itoa(1000+w.IntN(100000)))
	}
}

func (w workload) disturb() {
	s, anyKey := w.server, w.key([]string{"hash", "set", "zset", "list", "stream"}[w.IntN(5)])
	switch w.IntN(30) {
	case 0, 1:
		s.Call("HDEL", w.key("hash"), w.member())
	case 2, 3:
		s.Call("SPOP", w.key("set"))
	case 4, 5:
		s.Call("ZPOPMIN", w.key("zset"))
	case 6:
		s.Call("LSET", w.key("list"), strconv.Itoa(w.IntN(1000)), "changed")
	case 7:
		s.Call("LPOP", w.key("list"))
	case 8, 9:
		s.Call("XDEL", w.key("stream"), "1-"+strconv.Itoa(w.IntN(2000)))
	case 10:
		s.Call("EXPIRE", anyKey, "50000")
	case 11:
		s.Call("MOVE", anyKey, "1")
		s.Expect("SELECT 1")
		s.Call("MOVE", anyKey, "0")
		s.Expect("SELECT 0")
	case 12:
		s.Advance(100 * time.Second)
	default:
		w.grow()
	}
}

func TestASnapshotEqualsTheDataAtItsInstant(t *testing.T) {
	upheavals := []func(s *enginetest.Server){
		func(*enginetest.Server) {},
		func(s *enginetest.Server) { s.Expect("FLUSHALL") },
		func(s *enginetest.Server) { s.Expect("SWAPDB 0 1") },
		func(s *enginetest.Server) { s.Expect("DEL hash-large zset-large\nRENAME set-large list-large") },
		func(s *enginetest.Server) { s.Advance(20 * time.Hour) },
		func(s *enginetest.Server) {
			s.Expect("CONFIG SET maxmemory 1536kb maxmemory-policy allkeys-lru")
			s.Advance(time.Second)
			if s.Engine.Stats.Evicted == 0 {
				t.Error("nothing was evicted")
			}
		},
	}
	for seed, upheaval := range upheavals {
		source, restored := newDataServer(t), newDataServer(t)
		w := workload{rand.New(rand.NewPCG(uint64(seed), 0)), source}
		for range 15000 {
			w.grow()
		}
		want := source.Do("DEBUG DIGEST")
		snapshot := source.Engine.Store.Snapshot(source.Engine.Dataset())
		var records *pb.Records
		pieces := 0
		for step, done := 0, false; !done; step++ {
			if step == 3 {
				upheaval(source)
			}
			for range 10 {
				w.disturb()
			}
			done = snapshot.Advance(4096)
			records = snapshot.Take(records)
			for _, record := range records.Records {
				var item store.Item
				restored.Engine.Database(int64(record.Db)).Data.Find(record.Key, &item)
				err := item.Import(record)
				if err != nil {
					t.Fatalf("seed %d: %s: %v", seed, record.Key, err)
				}
				if record.More {
					pieces++
				}
			}
		}
		got := restored.Do("DEBUG DIGEST")
		if got != want || pieces < 50 {
			t.Errorf("seed %d: digest %s from %d pieces, want %s", seed, got, pieces, want)
		}
		source.Expect("FLUSHALL")
		if source.Engine.Store.Memory().Used != 0 {
			t.Errorf("seed %d: left after FLUSHALL: %+v", seed, source.Engine.Store.Memory())
		}
	}
}
