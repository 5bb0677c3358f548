package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// journal merges the logs of a run, and keeps its violations.
type journal struct {
	began time.Time

	mu         sync.Mutex
	lines      []line
	closed     bool
	violations []string
	commands   []string
	counts     map[string]int
	// linesToTrap counts down the nodes' lines until sprung gets the source of the last.
	linesToTrap int
	sprung      chan string
}

type line struct {
	at           time.Duration
	source, text string
}

func newJournal() *journal { return &journal{began: time.Now(), counts: map[string]int{}} }

func (j *journal) add(source, text string) {
	if !j.closed {
		j.lines = append(j.lines, line{time.Since(j.began), source, text})
	}
}

// notef records a step of the story.
func (j *journal) notef(format string, arguments ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.add("=====", fmt.Sprintf(format, arguments...))
}

func (j *journal) violationf(format string, arguments ...any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	text := fmt.Sprintf(format, arguments...)
	j.violations = append(j.violations, text)
	j.add("!!!!!", text)
}

func (j *journal) pasted(command string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.commands = append(j.commands, command)
	j.counts["printed commands run"]++
}

func (j *journal) count(what string, times int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.counts[what] += times
}

// logged takes a line of a node's log, without the pid and the date that start it.
func (j *journal) logged(source, text string) {
	_, text, _ = strings.Cut(strings.TrimSuffix(text, "\n"), ":")
	words := strings.SplitN(text, " ", 6)
	text = words[0] + " " + words[len(words)-1]
	if strings.Contains(text, "# Actor ") && strings.Contains(text, " failed: ") {
		j.violationf("%s panicked: %s", source, text)
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.add(source, text)
	j.linesToTrap--
	if j.linesToTrap == 0 {
		j.sprung <- source
	}
}

// trap returns a channel that names the node which logs the given line from now.
func (j *journal) trap(lines int) <-chan string {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.linesToTrap, j.sprung = lines, make(chan string, 1)
	return j.sprung
}

// since returns the lines from a time on.
func (j *journal) since(start time.Time) []line {
	j.mu.Lock()
	defer j.mu.Unlock()
	first, _ := slices.BinarySearchFunc(j.lines, start.Sub(j.began), func(l line, at time.Duration) int { return cmp.Compare(l.at, at) })
	return slices.Clone(j.lines[first:])
}

// mentions reports whether a line from a time on has some text in it.
func (j *journal) mentions(start time.Time, text string) bool {
	return slices.ContainsFunc(j.since(start), func(l line) bool { return strings.Contains(l.text, text) })
}

// hasLogged reports whether a node has ever logged some text.
func (j *journal) hasLogged(source, text string) bool {
	return slices.ContainsFunc(j.since(j.began), func(l line) bool { return l.source == source && strings.Contains(l.text, text) })
}

func (j *journal) close() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closed = true
}

func (j *journal) outcome(root string) Outcome {
	j.mu.Lock()
	defer j.mu.Unlock()
	var log strings.Builder
	for _, l := range j.lines {
		fmt.Fprintf(&log, "%8.3f %-11s %s\n", l.at.Seconds(), l.source, strings.ReplaceAll(l.text, root, ""))
		if strings.Contains(l.text, "+elected-leader") || strings.Contains(l.text, "Elected in ") {
			j.counts["elections"]++
		}
	}
	return Outcome{Violations: j.violations, Commands: j.commands, Log: log.String(), Counts: j.counts}
}
