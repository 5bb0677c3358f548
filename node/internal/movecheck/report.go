package movecheck

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
)

// The levels of findings, gravest first.
const (
	blocker   = "blocker"
	unchecked = "unchecked"
	note      = "note"
)

// The verdicts.
const (
	ready      = "ready"
	blocked    = "blocked"
	incomplete = "incomplete"
)

// Report is the outcome, and is printed as it is for --json.
type Report struct {
	Verdict string `json:"verdict"`
	Source  string `json:"source"`
	// Read describes each thing that was looked at.
	Read []string `json:"read"`
	Keys int64    `json:"keys"`
	// Types counts keys by type: all of them, or as many as were sampled.
	Types map[string]int64 `json:"types"`
	// ExpiringHashes counts the hashes with fields that expire.
	ExpiringHashes int64     `json:"hashes_with_field_expiry"`
	Libraries      int       `json:"libraries"`
	Findings       []Finding `json:"findings"`
	// Steps and WayBack are left out while something is in the way.
	Steps   []string `json:"steps"`
	WayBack string   `json:"way_back,omitempty"`
}

// Finding is something in the way, something that could not be looked at, or something to know.
type Finding struct {
	Level   string `json:"level"`
	Topic   string `json:"topic"`
	Message string `json:"message"`
}

func newReport(source string) *Report {
	return &Report{Source: source, Read: []string{}, Types: map[string]int64{}, Findings: []Finding{}, Steps: []string{}}
}

// find adds a finding once, however many nodes it holds for.
func (r *Report) find(level, topic, format string, arguments ...any) {
	finding := Finding{Level: level, Topic: topic, Message: fmt.Sprintf(format, arguments...)}
	if !slices.Contains(r.Findings, finding) {
		r.Findings = append(r.Findings, finding)
	}
}

func (r *Report) conclude() {
	levels := []string{blocker, unchecked, note}
	slices.SortStableFunc(r.Findings, func(a, b Finding) int { return slices.Index(levels, a.Level) - slices.Index(levels, b.Level) })
	r.Verdict = ready
	if len(r.Findings) > 0 {
		r.Verdict = cmp.Or(map[string]string{blocker: blocked, unchecked: incomplete}[r.Findings[0].Level], ready)
	}
}

// Text is the report for people.
func (r *Report) Text() string {
	lines := slices.Clone(r.Read)
	if r.Keys > 0 || r.Libraries > 0 {
		lines = append(lines, r.contents())
	}
	headings := map[string]string{blocker: "In the way:", unchecked: "Not checked:", note: "To know:"}
	for i, finding := range r.Findings {
		if i == 0 || finding.Level != r.Findings[i-1].Level {
			lines = append(lines, "", headings[finding.Level])
		}
		lines = append(lines, "  - "+finding.Message)
	}
	if len(r.Steps) > 0 {
		lines = append(lines, "", "Steps:")
	}
	for i, step := range r.Steps {
		lines = append(lines, fmt.Sprintf("  %d. %s", i+1, step))
	}
	if r.WayBack != "" {
		lines = append(lines, "", "The way back: "+r.WayBack)
	}
	lines = append(lines, "", map[string]string{
		ready:      "It can move.",
		blocked:    "It cannot move as it is.",
		incomplete: "Nothing is in the way in what could be checked.",
	}[r.Verdict])
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return strings.Join(lines, "\n") + "\n"
}

// printable keeps a server's or a file's text from driving the terminal.
func printable(text string) string {
	return strings.Map(func(char rune) rune {
		if unicode.IsControl(char) {
			return '?'
		}
		return char
	}, text)
}

func (r *Report) contents() string {
	var counts []string
	var typed int64
	for _, name := range slices.Sorted(maps.Keys(r.Types)) {
		counts = append(counts, fmt.Sprintf("%s %d", name, r.Types[name]))
		typed += r.Types[name]
	}
	text := fmt.Sprintf("Keys: %d", r.Keys)
	if 0 < typed && typed < r.Keys {
		text += fmt.Sprintf(". Among %d of them", typed)
	}
	if typed > 0 {
		text += " (" + strings.Join(counts, ", ") + ")"
	}
	if r.ExpiringHashes > 0 {
		text += fmt.Sprintf(". Hashes with fields that expire: %d", r.ExpiringHashes)
	}
	if r.Libraries > 0 {
		text += fmt.Sprintf(". Function libraries: %d", r.Libraries)
	}
	return text + "."
}
