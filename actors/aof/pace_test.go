package aof

import (
	"testing"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestOnlyAQuickDiskIsWrittenOnALentGoroutine(t *testing.T) {
	w, small := &writer{}, &pb.LogAppend{Data: []byte("x")}
	expect := func(when string, want bool, message any) {
		t.Helper()
		if w.isBrief(message) != want {
			t.Errorf("%s: brief is not %v", when, want)
		}
	}
	expect("at first", true, small)
	expect("a rotation", false, &pb.LogRotate{})
	expect("a large append", false, &pb.LogAppend{Data: make([]byte, briefAppendBytes+1)})
	w.pace.note(time.Hour, "always")
	for range maxAppendsOwed {
		expect("after a stall", false, small)
		w.pace.note(time.Microsecond, "everysec")
	}
	expect("once it is quick again", true, small)
	w.background.result = make(chan error)
	expect("during a sync", false, small)
}
