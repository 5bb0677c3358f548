package status

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/node/internal/dial"
)

// transcript reads lines of "milliseconds sentinel event detail", about a master named "my db".
func transcript(text string) (events []event) {
	for line := range strings.Lines(strings.TrimSpace(text)) {
		words := append(strings.SplitN(strings.TrimSpace(line), " ", 4), "", "", "")
		at, _ := strconv.ParseInt(words[0], 10, 64)
		events = append(events, event{at, words[1], "my db", words[2], words[3]})
	}
	return events
}

func TestEventsBecomeFailovers(t *testing.T) {
	for name, c := range map[string]struct{ events, want string }{
		"a late sentinel joins the same story, and a way back is another": {`
			10 a +sdown master my db h 1
			20 a +switch-master my db h 1 h 2
			25 b +sdown master my db h 1
			30 b +switch-master my db h 1 h 2
			40 a +try-failover master my db h 2
			50 a +switch-master my db h 2 h 1`, "promoted h:2>h:1 40-50 2; promoted h:1>h:2 10-20 4"},
		"a master that comes back": {`
			10 a +sdown master my db h 1
			11 b +sdown master my db h 1
			20 a -sdown master my db h 1
			21 b -sdown master my db h 1
			30 a +sdown master my db h 1`, "pending h:1> 30-0 1; recovered h:1> 10-21 4"},
		"a sentinel that dies suspicious": {`
			10 a +sdown master my db h 1
			11 b +sdown master my db h 1
			20 a -sdown master my db h 1`, "recovered h:1> 10-20 3"},
		"a handover that is given up": {`
			10 a +try-failover master my db h 1
			20 a -failover-abort-handover-timeout master my db h 1`, "aborted h:1> 10-20 2"},
		"a replica's trouble is no failover": {`10 a +sdown slave h:2 h 2 @ my db h 1`, ""},
	} {
		var got []string
		for _, f := range failovers(transcript(c.events), nil, 1e6) {
			got = append(got, fmt.Sprintf("%s %s>%s %d-%d %d", f.Outcome, f.From, f.To, f.StartedMs, f.EndedMs, len(f.Steps)))
		}
		if got := strings.Join(got, "; "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestEachVoteShowsOnce(t *testing.T) {
	var got []string
	for _, step := range failovers(transcript(`
		1 h:7 +try-failover master my db h 1
		2 h:7 +vote-for-leader A 3
		3 h:8 +vote-for-leader A 3
		4 h:7 +vote-report sentinel B h 8 @ my db h 1 voted for A 3
		5 h:7 +vote-report sentinel C h 9 @ my db h 1 voted for A 3`), map[string]string{"A": "h:7"}, 5)[0].Steps[1:] {
		got = append(got, step.Sentinel+" "+step.Text)
	}
	if want := []string{"h:7 votes for h:7 in epoch 3", "h:8 votes for h:7 in epoch 3", "h:9 votes for h:7 in epoch 3"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func answering(address, fields string) *reading {
	return &reading{address: address, state: stateOK, info: dial.ParseInfo(strings.ReplaceAll(fields, " ", "\n"))}
}

func reportOf(events []event, all ...*reading) *Report {
	readings := map[string]*reading{}
	for _, r := range all {
		readings[r.address] = r
	}
	return assemble(readings, nil, map[string]bool{"my db": true}, events)
}

func TestLagAndTheLoopbackOfAnotherMachine(t *testing.T) {
	report := reportOf(nil,
		answering("db:1", "role:master master_repl_offset:5000 slave0:ip=127.0.0.1,port=2,offset=1000,lag=30"),
		answering("db:2", "role:slave master_host:localhost master_port:1 master_link_status:up master_repl_offset:1928"))
	if text := report.Text(); len(report.Groups) != 1 || !strings.Contains(text, "3.0 KiB") || !strings.Contains(text, "db:2: has not acknowledged anything for 30s") {
		t.Errorf("got\n%s", text)
	}
}

func TestReplicasInACircleHaveNoMaster(t *testing.T) {
	report := reportOf(nil, answering("h:1", "role:slave master_host:h master_port:2"), answering("h:2", "role:slave master_host:h master_port:1"))
	if report.Healthy || len(report.Groups) != 1 || report.Findings[0].Code != "no-master" {
		t.Errorf("got\n%s", report.Text())
	}
}

func TestANodeCannotNameASocketOrAURL(t *testing.T) {
	s := NewSurveyor(Options{Seeds: []dial.Target{{Socket: "/seed"}}})
	for _, address := range []string{"/other", "unix:///other", "h:0", "h:65536", ":1", "h"} {
		if s.link(mention{address, roleMaster}) != nil {
			t.Errorf("%q would be dialled", address)
		}
	}
	if target := s.link(mention{"h:1", roleMaster}).target; target.Address() != "h:1" {
		t.Errorf("got %s", target.Address())
	}
}

func FuzzWhatNodesSay(f *testing.F) {
	f.Add("role:master durability:quorum quorum_voter0:id=\x1b[2J,state=offline used_memory:9223372036854775807", "", "1 a +switch-master my db")
	f.Add("role:slave slave0:", "A ::1:1@2,name myself,master - 0 0 1 connected 0-5 7 [8->-B] 9-99999\nB :0@0 slave,noaddr,fail A 0 0 1 disconnected", "1 a +vote-report")
	f.Fuzz(func(t *testing.T, fields, clusterNodes, events string) {
		r := answering("h:1", fields)
		r.members = parseClusterNodes(r, clusterNodes)
		r.mentions(nil)
		report := reportOf(transcript(events), r)
		if _, err := json.Marshal(report); err != nil || strings.ContainsAny(report.Text(), "\x1b\r\a") {
			t.Errorf("%v with %q", err, report.Text())
		}
	})
}

func TestAWayOutIsQuotedForTheShellAndIsNeverAFlag(t *testing.T) {
	for wayOut, want := range map[string]string{
		`REPLICAOF "$(date)'" 1`: `understudy cli -h h -p 1 REPLICAOF '$(date)'\''' 1`,
		"--eval file":            "",
	} {
		r := answering("h:1", "role:master refusal:why")
		r.info["refusal_way_out"] = wayOut
		got := reportOf(nil, r).Findings[0]
		if got.Code != "refusal" || got.Command != want {
			t.Errorf("%s: got %+v", wayOut, got)
		}
	}
}
