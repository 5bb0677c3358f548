package compare

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/understudy-db/understudy/proto/conf"
)

// Verdict is what was found of a key, or of the whole.
type Verdict string

// The verdicts. The whole is Same, Different or Incomplete.
const (
	Same       Verdict = "same"
	Different  Verdict = "different"
	Incomplete Verdict = "incomplete"
	Changing   Verdict = "changing"
	Unchecked  Verdict = "unchecked"
)

// Report is the outcome, and is printed as it is for --json.
type Report struct {
	Verdict   Verdict `json:"verdict"`
	A         Side    `json:"a"`
	B         Side    `json:"b"`
	Databases int     `json:"databases"`
	Libraries int     `json:"libraries"`
	// The counts include findings that are not listed.
	Different int64     `json:"different"`
	Changing  int64     `json:"changing"`
	Unchecked int64     `json:"unchecked"`
	Findings  []Finding `json:"findings"`
	// Gaps are what else could not be compared.
	Gaps []string `json:"gaps"`
}

// Side is one of the two.
type Side struct {
	Address string `json:"address"`
	Masters int    `json:"masters"`
	// Keys is how many SCAN gave.
	Keys int64 `json:"keys"`
}

// Finding is a key or a function library that was not seen to be the same.
type Finding struct {
	Database *int `json:"db,omitempty"`
	// A key that is not UTF-8 is in KeyBytes instead.
	Key      *string `json:"key,omitempty"`
	KeyBytes []byte  `json:"key_base64,omitempty"`
	Library  string  `json:"library,omitempty"`
	Verdict  Verdict `json:"verdict"`
	Reason   string  `json:"reason"`
}

func keyFinding(database int, key string, verdict Verdict, reason string) Finding {
	finding := Finding{Database: &database, Key: &key, Verdict: verdict, Reason: reason}
	if !utf8.ValidString(key) {
		finding.Key, finding.KeyBytes = nil, []byte(key)
	}
	return finding
}

func (f Finding) subject() string {
	if f.Database == nil {
		return "library " + quote(f.Library)
	}
	key := string(f.KeyBytes)
	if f.Key != nil {
		key = *f.Key
	}
	return fmt.Sprintf("db %d %s", *f.Database, quote(key))
}

// quote writes a name as the cli's prompt takes it, with nothing that a terminal would act on.
func quote(name string) string { return conf.Quote(name) }

func newReport(a, b *side) *Report {
	return &Report{
		A:        Side{Address: a.seed.Address(), Masters: len(a.masters)},
		B:        Side{Address: b.seed.Address(), Masters: len(b.masters)},
		Findings: []Finding{},
		Gaps:     []string{},
	}
}

// add lists up to limit findings of each verdict, so that busy keys cannot crowd out differences.
func (r *Report) add(finding Finding, limit int) {
	count := map[Verdict]*int64{Different: &r.Different, Changing: &r.Changing, Unchecked: &r.Unchecked}[finding.Verdict]
	*count++
	if limit == 0 || *count <= int64(limit) {
		r.Findings = append(r.Findings, finding)
	}
}

func (r *Report) conclude() {
	switch {
	case r.Different > 0:
		r.Verdict = Different
	case r.Changing > 0 || r.Unchecked > 0 || len(r.Gaps) > 0:
		r.Verdict = Incomplete
	default:
		r.Verdict = Same
	}
}

// Text is the report for people.
func (r *Report) Text() string {
	var text strings.Builder
	line := func(format string, arguments ...any) { fmt.Fprintf(&text, format+"\n", arguments...) }
	for _, finding := range r.Findings {
		line("%s: %s", finding.subject(), finding.Reason)
	}
	unlisted := r.Different + r.Changing + r.Unchecked - int64(len(r.Findings))
	if unlisted > 0 {
		line("... and %d more; --limit 0 lists all", unlisted)
	}
	line("A  %s", r.A)
	line("B  %s", r.B)
	for _, gap := range r.Gaps {
		line("%s", gap)
	}
	if r.Changing > 0 {
		line("Not compared, since they kept changing: %d. Pause the writers, or raise --settle.", r.Changing)
	}
	if r.Unchecked > 0 {
		line("Not compared, since modules hold them: %d.", r.Unchecked)
	}
	switch r.Verdict {
	case Same:
		line("No differences.")
	case Different:
		line("Differences: %d.", r.Different)
	default:
		line("The rest is the same.")
	}
	return text.String()
}

func (s Side) String() string {
	text := fmt.Sprintf("%s  keys: %d", s.Address, s.Keys)
	if s.Masters > 1 {
		text += fmt.Sprintf(", on %d masters", s.Masters)
	}
	return text
}
