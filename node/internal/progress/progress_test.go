package progress

import (
	"strings"
	"testing"
	"time"
)

func TestLines(t *testing.T) {
	for _, c := range []struct {
		unit        string
		done, total int64
		want        string
	}{
		{"keys", 25, 100, "work [######------------------]  25% 25/100 keys, 30s left"},
		{"keys", 120, 100, "work [########################] 100% 100/100 keys"},
		{"keys", 7, 0, "work 7 keys"},
		{Bytes, 3 << 19, 0, "work 1.5 MiB"},
	} {
		var out strings.Builder
		bar := New(&out, "work", c.unit, c.total)
		bar.Add(c.done)
		bar.Clear()
		got := bar.line(10 * time.Second)
		if got != c.want || out.Len() > 0 {
			t.Errorf("got %q, want %q; wrote %q to what is no terminal", got, c.want, out.String())
		}
	}
}
