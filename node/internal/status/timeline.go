package status

import (
	"cmp"
	"net"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/node/internal/dial"
)

const (
	maxJournalEvents = 2048
	maxFailovers     = 20
	maxSteps         = 200
	// Events that come this long after a failover has ended are no part of it.
	aftermathMs = 60_000
	// A sentinel that dies never withdraws its suspicion, so quiet after another's withdrawal counts too.
	quietMs = 10_000

	outcomePending   = "pending"
	outcomePromoted  = "promoted"
	outcomeRecovered = "recovered"
)

// event is an entry of SENTINEL EVENTS.
type event struct {
	atMs                        int64
	source, group, kind, detail string
}

// journal holds one sentinel's events, across its restarts.
type journal struct {
	runID  string
	lastID int64
	events []event
}

func (j *journal) follow(runID string) {
	if j.runID != runID {
		j.runID, j.lastID = runID, 0
	}
}

func (j *journal) add(source string, entries []dial.Info) {
	for _, entry := range entries {
		j.lastID = entry.Int("id")
		j.events = append(j.events, event{entry.Int("time"), source, entry["master"], entry["event"], entry["detail"]})
	}
	j.events = j.events[max(0, len(j.events)-maxJournalEvents):]
}

// parse returns the kind of instance that an event is about, the words after that, and its remark.
// A master's name may hold spaces, so it is taken out first.
func (e event) parse() (about string, words []string, remark string) {
	rest, isMaster := strings.CutPrefix(e.detail, "master "+e.group+" ")
	before, after, isMember := strings.Cut(e.detail, " @ "+e.group+" ")
	switch {
	case e.kind == "+switch-master":
		rest = strings.TrimPrefix(e.detail, e.group+" ")
	case isMaster:
		about = "master"
	case isMember && len(strings.Fields(before)) == 4:
		member := strings.Fields(before)
		about, rest = member[0], member[2]+" "+member[3]+" "+after
	}
	rest, remark, _ = strings.Cut(rest, " #")
	// Padded, so that a short event gives a poor sentence and no panic.
	return about, append(strings.Fields(rest), make([]string, 8)...), remark
}

// routine events would bury the story.
var routine = []string{
	"+new-epoch", "+slave", "+sentinel", "-sentinel", "+monitor", "+set", "+reboot", "+role-change", "-role-change", "-odown", "-sdown-report",
	"+config-update-from", "+slave-reconf-sent", "+slave-reconf-inprog", "+failover-state-select-slave", "+failover-state-send-slaveof-noone",
	"+failover-state-wait-promotion", "+failover-state-reconf-slaves",
}

// step words an event, and reports false for one that is left out.
func (e event) step(name func(id string) string) (Step, bool) {
	about, words, remark := e.parse()
	subject := net.JoinHostPort(words[0], words[1])
	told := func(phase, text string) (Step, bool) {
		return Step{AtMs: e.atMs, Sentinel: name(e.source), Phase: phase, Event: e.kind, Text: text}, !slices.Contains(routine, e.kind)
	}
	switch e.kind {
	case "+sdown", "-sdown":
		if about != "master" {
			return Step{}, false
		} else if e.kind == "-sdown" {
			return told("other", "finds "+subject+" up again")
		}
		return told("sdown", "finds "+subject+" down")
	case "+unfit-master":
		return told("sdown", "finds "+subject+" unfit: "+remark)
	case "+sdown-report":
		return told("report", "hears that "+name(subject)+" finds it down too")
	case "+odown":
		return told("odown", "has enough reports: "+remark)
	case "+try-failover":
		return told("other", "starts a failover")
	case "+vote-for-leader":
		return told("vote", "votes for "+name(words[0])+" in epoch "+words[1])
	case "+vote-report":
		step, _ := told("vote", "votes for "+name(words[6])+" in epoch "+words[7])
		step.Sentinel = name(subject)
		return step, true
	case "+elected-leader":
		return told("leader", "leads the failover")
	case "+failover-state-fence":
		return told("other", "fences the voters with "+remark)
	case "+selected-slave":
		return told("other", "chooses "+subject)
	case "+failover-state-handover":
		return told("other", "pauses writes until "+subject+" has them all")
	case "+promoted-slave":
		return told("promotion", "promotes "+subject)
	case "+switch-master":
		return told("switch", "sends clients to "+net.JoinHostPort(words[2], words[3]))
	case "+slave-reconf-done", "+convert-to-slave":
		return told("other", "has "+subject+" follow the new master")
	case "-slave-not-eligible":
		return told("abort", "cannot promote "+subject+": "+remark)
	case "+failover-end":
		return told("other", "ends the failover")
	}
	reason, aborted := strings.CutPrefix(e.kind, "-failover-abort-")
	if aborted {
		return told("abort", "gives up: "+strings.ReplaceAll(reason, "-", " "))
	}
	if about == "" {
		return told("other", e.kind+" "+e.detail)
	}
	return told("other", strings.TrimSuffix(e.kind+" "+subject+": "+remark, ": "))
}

// failovers merges the sentinels' events, by their own clocks, into stories. The newest comes first.
func failovers(events []event, addresses map[string]string, nowMs int64) []*Failover {
	slices.SortStableFunc(events, func(a, b event) int { return cmp.Or(cmp.Compare(a.atMs, b.atMs), cmp.Compare(a.source, b.source)) })
	all, latest := []*Failover{}, map[string]*Failover{}
	for _, e := range events {
		step, told := e.step(func(id string) string { return cmp.Or(addresses[id], id) })
		if !told {
			continue
		}
		_, words, _ := e.parse()
		f, master := latest[e.group], net.JoinHostPort(words[0], words[1])
		f.settle(e.atMs)
		over := f == nil || f.Outcome != outcomePending && e.atMs-f.EndedMs > aftermathMs
		// A sentinel that is late to a finished failover still names the old master.
		if (step.Phase == "sdown" || step.Phase == "switch" || e.kind == "+try-failover") &&
			(over || f.From != master || f.Outcome != outcomePending && f.Outcome != outcomePromoted) {
			f = &Failover{Group: e.group, From: master, Outcome: outcomePending, StartedMs: e.atMs, suspicious: map[string]bool{}}
			all, latest[e.group] = append(all, f), f
		} else if over {
			continue
		}
		f.add(step, words)
	}
	for _, f := range all {
		f.settle(nowMs)
		f.dropEchoes()
	}
	slices.Reverse(all)
	return all[:min(len(all), maxFailovers)]
}

func (f *Failover) add(step Step, words []string) {
	f.Steps = append(f.Steps, step)
	if len(f.Steps) > maxSteps {
		// Attempts can repeat without end. The beginning and the latest matter most.
		f.Steps = slices.Delete(f.Steps, maxSteps/2, maxSteps/2+1)
	}
	if f.Outcome == outcomePromoted {
		if step.Phase == "promotion" {
			f.EndedMs = step.AtMs
		}
		return
	}
	switch {
	case step.Phase == "sdown":
		f.suspicious[step.Sentinel] = true
	case step.Phase == "switch":
		f.Outcome, f.EndedMs, f.To = outcomePromoted, step.AtMs, net.JoinHostPort(words[2], words[3])
	case step.Event == "-sdown":
		delete(f.suspicious, step.Sentinel)
		if len(f.suspicious) == 0 {
			f.Outcome, f.EndedMs = outcomeRecovered, step.AtMs
		}
	case step.Phase == "abort" && len(f.suspicious) == 0 && f.Outcome == outcomePending:
		f.Outcome, f.EndedMs = "aborted", step.AtMs
	}
}

func (f *Failover) settle(nowMs int64) {
	if f == nil || f.Outcome != outcomePending {
		return
	}
	last := f.Steps[len(f.Steps)-1]
	if last.Event == "-sdown" && nowMs-last.AtMs > quietMs {
		f.Outcome, f.EndedMs = outcomeRecovered, last.AtMs
	}
}

// dropEchoes shows each vote once. A report of one remains if its voter keeps no events, as Redis's do not.
func (f *Failover) dropEchoes() {
	votes := map[[2]string]bool{}
	f.Steps = slices.DeleteFunc(f.Steps, func(step Step) bool {
		vote := [2]string{step.Sentinel, step.Text}
		seen := votes[vote]
		votes[vote] = step.Phase == "vote"
		return seen
	})
}
