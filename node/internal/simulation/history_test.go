package simulation

import (
	"strings"
	"testing"
	"time"
)

func TestHistoriesAreJudged(t *testing.T) {
	wrote := func(write, length int, at time.Duration) operation {
		return operation{write: write, length: length, result: acknowledged, began: at, ended: at + 1}
	}
	saw := func(write int, at time.Duration) operation {
		return operation{isRead: true, write: write, result: acknowledged, began: at, ended: at + 1}
	}
	unanswered := operation{write: 9, began: 20, ended: 21}
	for name, test := range map[string]struct {
		operations []operation
		list       []int
		complaint  string
	}{
		"in order":                   {[]operation{saw(0, 0), wrote(1, 1, 10), saw(1, 20), wrote(2, 2, 30)}, []int{1, 2}, ""},
		"overlapping":                {[]operation{wrote(1, 2, 10), wrote(2, 1, 10), saw(0, 10)}, []int{2, 1}, ""},
		"unanswered and gone":        {[]operation{unanswered}, nil, ""},
		"unanswered and late":        {[]operation{unanswered, wrote(1, 1, 30)}, []int{1, 9}, ""},
		"lost":                       {[]operation{wrote(1, 1, 10)}, nil, "is lost"},
		"read and then lost":         {[]operation{unanswered, saw(9, 30)}, nil, "is lost"},
		"moved":                      {[]operation{unanswered, wrote(1, 1, 30)}, []int{9, 1}, "was told"},
		"stale read":                 {[]operation{wrote(1, 1, 10), saw(0, 20)}, []int{1}, "comes before"},
		"reads that go back":         {[]operation{unanswered, saw(9, 30), saw(0, 40)}, []int{9}, "comes before"},
		"read before its write":      {[]operation{saw(9, 0), unanswered}, []int{9}, "comes before"},
		"twice":                      {[]operation{unanswered}, []int{9, 9}, "twice"},
		"refused and there":          {[]operation{{write: 1, result: refused}}, []int{1}, "was refused"},
		"a write of another's group": {nil, []int{1}, "no client"},
	} {
		err := checkContent(test.operations, test.list)
		if err == nil {
			err = checkLinearizable(test.operations, test.list)
		}
		if (err == nil) != (test.complaint == "") || err != nil && !strings.Contains(err.Error(), test.complaint) {
			t.Errorf("%s: got %v, want %q", name, err, test.complaint)
		}
	}
}
