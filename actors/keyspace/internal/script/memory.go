package script

import (
	"fmt"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

const (
	// By default the limit is maxmemory, within these bounds.
	lowestDefaultLimit  = 32 << 20
	highestDefaultLimit = 1 << 30

	limitAdvice = ": the script passed its memory limit; make it hold less, or raise script-memory-limit"
)

func (r *runner) memoryLimit() int {
	settings := r.engine.Settings.Keyspace
	switch {
	case settings.ScriptMemoryLimit > 0:
		return int(min(settings.ScriptMemoryLimit, lua.Unlimited))
	case settings.Maxmemory > 0:
		return int(min(max(settings.Maxmemory, lowestDefaultLimit), highestDefaultLimit))
	}
	return highestDefaultLimit
}

// footprint is the memory that the text and the code of loaded scripts take.
type footprint struct{ source, code int64 }

func (f footprint) total() int64 { return f.source + f.code }

func (f *footprint) add(other footprint, times int64) {
	f.source += times * other.source
	f.code += times * other.code
}

func (s *cache) machineBytes() int64 {
	if s.machine == nil {
		return 0
	}
	return s.size.code + int64(s.machine.Used())
}

// machineBytes counts each machine once. FUNCTION RESTORE brings libraries with a machine of their own.
func (l *Libraries) machineBytes() int64 {
	total, counted := l.size.code, map[*machine]bool{}
	for _, lib := range l.byName {
		if !counted[lib.machine] {
			counted[lib.machine] = true
			total += int64(lib.machine.Used())
		}
	}
	return total
}

func reportMemory(info *redis.Info, scripts *cache, libraries *Libraries) {
	withHuman := func(name string, bytes int64) {
		info.Int(name, bytes)
		info.Text(name+"_human", humanBytes(bytes))
	}
	scriptBytes, functionBytes := scripts.machineBytes(), libraries.machineBytes()
	withHuman("used_memory_lua", scriptBytes)
	info.Int("used_memory_vm_eval", scriptBytes)
	info.Int("used_memory_scripts_eval", scripts.size.source)
	info.Count("number_of_cached_scripts", len(scripts.bySHA))
	info.Count("number_of_functions", len(libraries.functions))
	info.Count("number_of_libraries", len(libraries.byName))
	info.Int("used_memory_vm_functions", functionBytes)
	withHuman("used_memory_vm_total", scriptBytes+functionBytes)
	info.Int("used_memory_functions", libraries.size.source)
	withHuman("used_memory_scripts", scripts.size.source+libraries.size.source)
}

func humanBytes(bytes int64) string {
	if bytes < 1024 {
		return fmt.Sprintf("%dB", bytes)
	}
	size, units := float64(bytes)/1024, "KMGT"
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.2f%c", size, units[0])
}
