package files

import (
	"fmt"
	"os"
	"sync"
)

func residentBytes() int64 {
	var size, pages int64
	_, err := fmt.Sscan(readText("/proc/self/statm"), &size, &pages)
	if err != nil {
		return 0
	}
	return pages * int64(os.Getpagesize())
}

// systemBytes returns the machine's memory, or zero where there is no /proc.
var systemBytes = sync.OnceValue(func() int64 {
	var kibibytes int64
	_, err := fmt.Sscanf(readText("/proc/meminfo"), "MemTotal: %d kB", &kibibytes)
	if err != nil {
		return 0
	}
	return kibibytes << 10
})

// readText returns nothing for a file that cannot be read.
func readText(path string) string {
	content, _ := os.ReadFile(path)
	return string(content)
}
