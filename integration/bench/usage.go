package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/understudy-db/understudy/proto/observe"
)

// cpu returns the processor time of all the server's threads so far.
func (s *server) cpu() time.Duration {
	// This is how clock_getcpuclockid names another process's clock.
	clock := ^int32(s.pid)<<3 | 2
	var spent unix.Timespec
	s.check(unix.ClockGettime(clock, &spent))
	return time.Duration(spent.Nano())
}

// keyspaceTime returns how long Understudy's keyspace has spent on messages, and zero for a peer.
func (s *server) keyspaceTime() time.Duration {
	if s.side != ours {
		return 0
	}
	actors, err := observe.ReadTree(s.do("ACTOR", "TREE"))
	s.check(err)
	for _, status := range actors.GetActors() {
		if status.Path == "keyspace" {
			return time.Duration(status.HandlingTimeUs) * time.Microsecond
		}
	}
	return 0
}

// procBytes reads a field that /proc gives in kilobytes. A process that has ended has none.
func procBytes(pid, file, field string) float64 {
	text, _ := os.ReadFile(filepath.Join("/proc", pid, file))
	_, rest, _ := strings.Cut(string(text), "\n"+field+":")
	number, _, _ := strings.Cut(strings.TrimSpace(rest), " ")
	kilobytes, _ := strconv.ParseFloat(number, 64)
	return kilobytes * 1024
}

func (s *server) resident() float64 { return procBytes(strconv.Itoa(s.pid), "status", "VmRSS") }

func (s *server) peakResident() float64 { return procBytes(strconv.Itoa(s.pid), "status", "VmHWM") }

// settledResident gives background work, such as rehashing, time to finish.
func (s *server) settledResident() float64 {
	s.wait(2 * time.Second)
	return s.resident()
}

// footprint is the memory of the server and its forked children, with shared pages counted once.
func (s *server) footprint() float64 {
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", s.pid))
	var total float64
	for _, pid := range append(strings.Fields(string(children)), strconv.Itoa(s.pid)) {
		total += procBytes(pid, "smaps_rollup", "Pss")
	}
	return total
}

// extraFootprint returns the most that the footprint grew by during work.
func (s *server) extraFootprint(work func()) float64 {
	before := s.footprint()
	peak := before
	s.during(func(ctx context.Context) {
		for ctx.Err() == nil {
			peak = max(peak, s.footprint())
			s.sleep(50 * time.Millisecond)
		}
	}, work)
	return peak - before
}

var collectorTrace = regexp.MustCompile(`([\d.]+)\+[\d.]+\+([\d.]+) ms clock`)

// collectorPauseMs returns the longest stop of the world in a Go server's trace.
func (s *server) collectorPauseMs() (longest float64) {
	for _, match := range collectorTrace.FindAllStringSubmatch(s.output(), -1) {
		for _, text := range match[1:] {
			pause, _ := strconv.ParseFloat(text, 64)
			longest = max(longest, pause)
		}
	}
	return longest
}
