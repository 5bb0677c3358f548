package scripts

import (
	"slices"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var periods = &pb.SentinelPeriods{ScriptMaxRuntime: 100, ScriptRetryDelay: 10}

func newQueue(t *testing.T) (q *Queue, ended chan *pb.SentinelScriptEnded, reports *[]string) {
	ended, reports = make(chan *pb.SentinelScriptEnded, maxRunning), new([]string)
	return &Queue{
		Dir: t.TempDir(), Ended: func(e *pb.SentinelScriptEnded) { ended <- e },
		Report: func(kind, _ string) { *reports = append(*reports, kind) },
	}, ended, reports
}

func TestRetriesDoubleTheirDelayAndEnd(t *testing.T) {
	q, ended, reports := newQueue(t)
	q.Add(0, "/bin/sh", "-c", "exit 1")
	var starts []int64
	for len(q.Jobs) > 0 {
		now := q.Jobs[0].At
		if q.Advance(now-1, periods); q.Running() > 0 {
			t.Fatal("it ran early")
		}
		q.Advance(now, periods)
		q.End(now, periods, <-ended)
		starts = append(starts, now)
	}
	if len(starts) != maxTries || !slices.Equal(starts[:4], []int64{0, 10, 30, 70}) || !slices.Equal(*reports, []string{"-script-error"}) {
		t.Fatalf("started at %v, reported %v", starts, *reports)
	}
}

func TestOtherFailuresAreFinalAndASlowScriptIsKilled(t *testing.T) {
	q, ended, reports := newQueue(t)
	q.Add(0, "/bin/sh", "-c", "exit 2")
	q.Add(0, "/no/such/script")
	q.Add(0, "/bin/sh", "-c", "exec sleep 600")
	q.Advance(0, periods)
	q.End(0, periods, <-ended)
	q.Advance(101, periods)
	q.End(101, periods, <-ended)
	if len(q.Jobs) != 1 || q.Running() != 0 || !slices.Equal(*reports, []string{"-script-error", "-script-error", "-script-timeout"}) {
		t.Fatalf("%d jobs left, reported %v", len(q.Jobs), *reports)
	}
}

func TestTheQueueDropsItsOldest(t *testing.T) {
	q, _, _ := newQueue(t)
	for at := range int64(maxQueued + 5) {
		q.Add(at, "script")
	}
	if len(q.Jobs) != maxQueued || q.Jobs[0].At != 5 {
		t.Fatalf("%d jobs, from %d", len(q.Jobs), q.Jobs[0].At)
	}
}
