// Package collector paces Go's garbage collector for a server whose heap is mostly plain bytes.
// By default the heap may double between cycles, which pays for marking a heap full of pointers.
// Indexes and large values have none, so cycles are cheap and can come much sooner.
package collector

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	minHeadroomBytes = 2 << 20
	maxBurstBytes    = 32 << 20
	// Cycles that come faster than this earn more headroom, and slower ones give it back.
	busyInterval, calmInterval = 50 * time.Millisecond, 500 * time.Millisecond
)

type pacer struct {
	lastCycle  time.Time
	burstBytes uint64
	samples    [2]metrics.Sample
}

// Pace adjusts the collector after each cycle for the rest of the process's life, unless GOGC is set.
func Pace() {
	if os.Getenv("GOGC") == "" {
		p := &pacer{burstBytes: minHeadroomBytes, samples: [2]metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/total:bytes"}}}
		p.awaitCycle()
	}
}

// awaitCycle drops an object, whose cleanup then marks the end of the next cycle.
func (p *pacer) awaitCycle() { runtime.AddCleanup(new([32]byte), (*pacer).adjust, p) }

func (p *pacer) adjust() {
	metrics.Read(p.samples[:])
	now := time.Now()
	debug.SetGCPercent(p.percent(p.samples[0].Value.Uint64(), p.samples[1].Value.Uint64(), now.Sub(p.lastCycle)))
	p.lastCycle = now
	p.awaitCycle()
}

func (p *pacer) percent(liveBytes, scannedBytes uint64, interval time.Duration) int {
	if interval < busyInterval {
		p.burstBytes = min(2*p.burstBytes, maxBurstBytes)
	} else if interval > calmInterval {
		p.burstBytes = max(p.burstBytes/2, minHeadroomBytes)
	}
	headroom := max(p.burstBytes, liveBytes/16, scannedBytes/2)
	// The runtime also scales its 4 MB floor by the percentage, so a tiny heap counts as that large.
	return int(100 * headroom / max(liveBytes, 4<<20))
}
