package memory

import (
	"cmp"
	"fmt"
	"math/bits"
	"runtime/debug"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type reports struct {
	*account
	lazyFreedAtReset, movedAtReset int64
}

func installReports(e *engine.Engine, account *account) *reports {
	r := &reports{account: account}
	e.AddInfo("memory", r.info)
	e.AddInfo("stats", func(info *redis.Info) {
		moved, _ := e.Store.Compacted()
		info.Int("active_defrag_hits", moved-r.movedAtReset)
	})
	perShard := []string{"nondeterministic_output", "request_policy:all_shards", "response_policy:special"}
	e.Commands.Add("server", 0, &engine.Spec{
		Name: "memory", Arity: -2, Since: "4.0.0", Summary: "Reports on memory.", Subcommands: []*engine.Spec{
			{Name: "usage", Arity: -3, Flags: redis.ReadOnly, Keys: []redis.KeySpec{redis.Key(2, redis.RO)}, Run: usage, Since: "4.0.0",
				Syntax: "key [SAMPLES count]", Summary: "Gives the bytes that a key and its value take. It is exact, so SAMPLES has no effect."},
			{Name: "stats", Arity: 2, Run: r.stats, Since: "4.0.0", Tips: perShard, Summary: "Breaks down the memory in use."},
			{Name: "doctor", Arity: 2, Run: r.doctor, Since: "4.0.0", Tips: perShard, Summary: "Points out what looks wrong with memory."},
			{Name: "malloc-stats", Arity: 2, Run: r.allocatorStats, Since: "4.0.0", Tips: perShard, Summary: "Describes the slabs and the Go heap."},
			{Name: "purge", Arity: 2, Run: r.purge, Since: "4.0.0", Summary: "Frees, compacts and returns memory to the system now.",
				Tips: []string{"request_policy:all_shards", "response_policy:all_succeeded"}},
		},
	})
	return r
}

func (r *reports) datasetBytes() int64 {
	memory := r.engine.Store.Memory()
	return int64(memory.Used - memory.Garbage)
}

func (r *reports) info(info *redis.Info) {
	e := r.engine
	used, resident, dataset, memory := r.used(), r.process.residentBytes(), r.datasetBytes(), e.Store.Memory()
	size := func(name string, bytes int64) {
		info.Int(name, bytes)
		info.Text(name+"_human", human(bytes))
	}
	size("used_memory", used)
	size("used_memory_rss", resident)
	size("used_memory_peak", r.peak)
	info.Format("used_memory_peak_perc", "%.2f%%", 100*ratio(used, r.peak))
	info.Int("used_memory_overhead", used-dataset)
	info.Int("used_memory_startup", r.startup)
	info.Int("used_memory_dataset", dataset)
	info.Format("used_memory_dataset_perc", "%.2f%%", 100*ratio(dataset, used-r.startup))
	info.Count("allocator_allocated", memory.InSlabs)
	info.Count("allocator_active", memory.Slabs)
	info.Format("allocator_frag_ratio", "%.2f", ratio(int64(memory.Slabs), int64(memory.InSlabs)))
	info.Count("allocator_frag_bytes", memory.Slabs-memory.InSlabs)
	if r.process.system > 0 {
		size("total_system_memory", r.process.system)
	}
	size("maxmemory", e.Settings.Keyspace.Maxmemory)
	info.Text("maxmemory_policy", e.Settings.Keyspace.MaxmemoryPolicy)
	info.Format("mem_fragmentation_ratio", "%.2f", ratio(resident, used))
	info.Int("mem_fragmentation_bytes", resident-used)
	info.Int("mem_not_counted_for_evict", r.buffers())
	info.Int("mem_replication_backlog", e.Stats.BacklogBytes)
	info.Int("mem_total_replication_buffers", e.Stats.BacklogBytes+e.Stats.ReplicaBufferBytes)
	info.Int("mem_clients_slaves", e.Stats.ReplicaBufferBytes)
	info.Int("mem_clients_normal", e.Stats.ClientBufferBytes)
	info.Int("mem_aof_buffer", e.Stats.AOFBufferBytes)
	info.Text("mem_allocator", "understudy-slabs")
	_, compacting := e.Store.Compacted()
	info.Flag("active_defrag_running", compacting)
	pending, freed := e.Store.LazyFreeCounts()
	info.Int("lazyfree_pending_objects", pending)
	info.Int("lazyfreed_objects", freed-r.lazyFreedAtReset)
	info.Int("go_heap_bytes", runtimeMetric("/memory/classes/heap/objects:bytes"))
}

func ratio(part, whole int64) float64 { return float64(part) / float64(max(whole, 1)) }

func human(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%dB", bytes)
	}
	power := (bits.Len64(uint64(bytes)) - 1) / 10
	return fmt.Sprintf("%.2f%c", float64(bytes)/float64(int64(1)<<(10*power)), " KMGTPE"[power])
}

func usage(c *engine.Call) error {
	for args := c.Args[3:]; len(args) > 0; args = args[2:] {
		if len(args) < 2 || !redis.Is(args[0], "samples") {
			return redis.ErrSyntax
		}
		samples, err := redis.Integer(args[1])
		if err != nil || samples < 0 {
			return cmp.Or(err, error(redis.ErrSyntax))
		}
	}
	item := c.Find(c.DB(), c.Args[2], command.Untouched|command.Uncounted)
	if item.Exists() {
		c.Count(item.MemoryBytes())
	} else {
		c.Null()
	}
	return nil
}

func (r *reports) stats(c *engine.Call) error {
	e := r.engine
	used, resident, dataset, keys := r.used(), r.process.residentBytes(), r.datasetBytes(), int64(e.KeyCount())
	mark, fields := c.Mark(), 0
	name := func(name string) *engine.Call {
		fields++
		c.BulkString(name)
		return c
	}
	name("peak.allocated").Int(r.peak)
	name("total.allocated").Int(used)
	name("startup.allocated").Int(r.startup)
	name("replication.backlog").Int(e.Stats.BacklogBytes)
	name("clients.slaves").Int(e.Stats.ReplicaBufferBytes)
	name("clients.normal").Int(e.Stats.ClientBufferBytes)
	name("aof.buffer").Int(e.Stats.AOFBufferBytes)
	name("lua.caches").Int(e.Stats.ScriptBytes)
	for _, db := range e.Databases() {
		if db.Data.Len() > 0 {
			name("db." + strconv.Itoa(db.Index)).Map(2)
			c.BulkString("overhead.hashtable.main")
			c.Count(db.Data.IndexBytes())
			// Expiry times live in the keys' own entries.
			c.BulkString("overhead.hashtable.expires")
			c.Int(0)
		}
	}
	name("overhead.total").Int(used - dataset)
	name("keys.count").Int(keys)
	name("keys.bytes-per-key").Int((used - r.startup) / max(keys, 1) * min(keys, 1))
	name("dataset.bytes").Int(dataset)
	name("dataset.percentage").Double(100 * ratio(dataset, used-r.startup))
	name("peak.percentage").Double(100 * ratio(used, r.peak))
	name("fragmentation").Double(ratio(resident, used))
	name("fragmentation.bytes").Int(resident - used)
	c.MapAt(mark, fields)
	return nil
}

func (r *reports) doctor(c *engine.Call) error {
	const noticeable = 32 << 20
	e, used := r.engine, r.used()
	var findings []string
	resident := r.process.residentBytes()
	if resident > used*3/2+2*noticeable {
		findings = append(findings, fmt.Sprintf("The process holds %s for %s in use. Compaction runs by itself; MEMORY PURGE finishes it now.", human(resident), human(used)))
	}
	if e.Stats.ClientBufferBytes > noticeable {
		findings = append(findings, fmt.Sprintf("Client buffers take %s. Look at omem and qbuf in CLIENT LIST.", human(e.Stats.ClientBufferBytes)))
	}
	if e.Stats.ReplicaBufferBytes > noticeable {
		findings = append(findings, fmt.Sprintf("%s of the stream waits for slow replicas.", human(e.Stats.ReplicaBufferBytes)))
	}
	s := e.Settings.Keyspace
	if s.Maxmemory > 0 && s.MaxmemoryPolicy == "noeviction" && r.counted() > s.Maxmemory/10*9 {
		findings = append(findings, "The data takes over 90% of maxmemory and the policy is noeviction, so writes will soon be refused.")
	}
	c.Verbatim("txt", cmp.Or(strings.Join(findings, "\n"), "Nothing looks wrong with this server's memory.")+"\n")
	return nil
}

func (r *reports) allocatorStats(c *engine.Call) error {
	memory := r.engine.Store.Memory()
	c.Verbatim("txt", fmt.Sprintf("Slabs: %d bytes, of which %d hold entries.\nWaiting to be freed: %d bytes.\nGo heap: %d bytes.\n",
		memory.Slabs, memory.InSlabs, memory.Garbage, runtimeMetric("/memory/classes/heap/objects:bytes")))
	return nil
}

func (r *reports) purge(c *engine.Call) error {
	for c.Engine().Store.Maintain() {
	}
	debug.FreeOSMemory()
	// Ahead of the reply, so that the client's next INFO shows what was returned.
	if c.CanWait() {
		return c.UseFile(measureRequest(), func(c *engine.Call, answer *pb.FileAnswer) error {
			r.process.note(answer)
			c.OK()
			return nil
		})
	}
	c.OK()
	return nil
}
