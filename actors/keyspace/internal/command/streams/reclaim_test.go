package streams

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/proto/resp"
)

// claimed shows the entries of a reply as id:minutes idle:earlier deliveries.
func claimed(reply resp.Value) string {
	var entries []string
	for _, stream := range reply.Items {
		for _, entry := range stream.Items[1].Items {
			entries = append(entries, entry.Items[0].Text+":"+strconv.FormatInt(entry.Items[2].Int/60000, 10)+":"+entry.Items[3].Text)
		}
	}
	return strings.Join(entries, " ")
}

func TestIdleEntriesComeBeforeNewOnes(t *testing.T) {
	s := withTwoGroups(t)
	read := func(count, want string) {
		t.Helper()
		got := claimed(s.Call("XREADGROUP", "GROUP", "g", "d", "COUNT", count, "CLAIM", "600000", "STREAMS", "s", ">"))
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	s.Expect(`
		XREAD CLAIM 1 STREAMS s 0 => (error) ERR The CLAIM option is only supported by XREADGROUP...
		XREADGROUP GROUP g d CLAIM -1 STREAMS s > => (error) ERR min-idle-time must be a positive integer
		XCLAIM s g c 0 2 IDLE 1200000 JUSTID
		XCLAIM s g c 0 5 IDLE 1800000`)
	read("1", "5-0:30:2")
	read("2", "2-0:20:1 7-0:0:0")
	s.Expect("XDEL s 2\nXACK s g 7")
	s.Advance(time.Hour)
	read("0", "5-0:60:3 8-0:0:0")
	read("0", "")
	s.Expect("XPENDING s g => [3 2-0 8-0 [[d 3]]]")
}

func TestAWaitingReaderGetsWhatTurnsIdle(t *testing.T) {
	s := newServer(t)
	s.Expect("XGROUP CREATE s g $ MKSTREAM")
	first, second := s.Connect(), s.Connect()
	first.Send(strings.Fields("XREADGROUP GROUP g first BLOCK 0 STREAMS s >"))
	second.Send(strings.Fields("XREADGROUP GROUP g second BLOCK 0 CLAIM 600000 STREAMS s >"))
	s.Expect("XADD s 1 f v")
	s.Advance(9 * time.Minute)
	s.Expect("XPENDING s g => [1 1-0 1-0 [[first 1]]]")
	s.Advance(time.Minute + time.Second)
	got := claimed(second.Next())
	if got != "1-0:10:1" {
		t.Errorf("got %q", got)
	}

	// A claim that ages an entry must wake a reader too.
	first.Send(strings.Fields("XREADGROUP GROUP g first BLOCK 0 CLAIM 600000 STREAMS s >"))
	s.Expect("XCLAIM s g third 0 1 IDLE 900000\nXPENDING s g => [1 1-0 1-0 [[first 1]]]")
}
