package resp

import (
	"slices"
	"testing"
)

func TestARecordTakesTheStartOfAReply(t *testing.T) {
	for name, c := range map[string]struct {
		interrupt func(w *Writer)
		rest      string
	}{
		"a mark":       {func(w *Writer) { w.Mark() }, ":2\r\n"},
		"another kind": {func(w *Writer) { w.Error("ERR x") }, "-ERR x\r\n:2\r\n"},
	} {
		var record Record
		w := Writer{Record: &record}
		w.Array(5)
		w.BulkString("ab")
		w.Null()
		w.OK()
		w.Int(-1)
		c.interrupt(&w)
		w.Int(2)
		want := []Item{{Array, 5}, {Bulk, 2}, {Bulk, -1}, {Status, 2}, {Integer, -1}}
		if !slices.Equal(record.Items, want) || string(record.Text) != "abOK" || string(w.Buf) != c.rest {
			t.Errorf("with %s: recorded %+v, and wrote %q", name, record, w.Buf)
		}
	}
}
