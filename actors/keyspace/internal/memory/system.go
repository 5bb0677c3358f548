package memory

import (
	"fmt"
	"os"
	"sync"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// residentBytes asks the kernel where it has /proc, and elsewhere adds up what the runtime and
// the store have mapped.
func residentBytes(e *engine.Engine) int64 {
	var size, pages int64
	if _, err := fmt.Sscan(readText("/proc/self/statm"), &size, &pages); err == nil {
		return pages * int64(os.Getpagesize())
	}
	mapped := runtimeMetric("/memory/classes/total:bytes") - runtimeMetric("/memory/classes/heap/released:bytes")
	return mapped + int64(e.Store.Memory().Slabs)
}

// systemBytes returns the machine's memory, or zero where there is no /proc.
var systemBytes = sync.OnceValue(func() int64 {
	var kibibytes int64
	if _, err := fmt.Sscanf(readText("/proc/meminfo"), "MemTotal: %d kB", &kibibytes); err != nil {
		return 0
	}
	return kibibytes << 10
})

// readText returns nothing for a file that cannot be read.
func readText(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}
