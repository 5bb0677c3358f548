// Package resident lets go of the memory that only the start has needed. Go runs every package's
// set-up at the start, whatever the role, and that touches nearly all of the binary.
package resident

import (
	"fmt"
	"strings"
)

// span is a range of addresses.
type span struct{ start, end uintptr }

// cleanSpans returns the read-only mappings of a file in which no page differs from the file, given
// the text of /proc/self/smaps. Relocations and a debugger's breakpoints make pages differ.
func cleanSpans(smaps, path string) (clean []span) {
	var current span
	var isClean bool
	for line := range strings.Lines(smaps) {
		fields := strings.Fields(line)
		switch {
		case len(fields) < 2:
		case !strings.HasSuffix(fields[0], ":"):
			_, err := fmt.Sscanf(fields[0], "%x-%x", &current.start, &current.end)
			isClean = err == nil && !strings.Contains(fields[1], "w") && strings.HasSuffix(line, " "+path+"\n")
		case fields[0] == "Anonymous:":
			isClean = isClean && fields[1] == "0"
		case fields[0] == "Swap:" && fields[1] == "0" && isClean:
			clean = append(clean, current)
		}
	}
	return clean
}
