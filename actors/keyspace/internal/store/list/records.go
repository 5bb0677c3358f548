package list

import (
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Type describes lists to the store.
var Type = store.Type{
	ExportPacked: func(_ store.Variant, value []byte, w *store.ValueWriter) int { return packedRun(value).export(w) },
	Import: func(item *store.Item, record *pb.Record) error {
		l := (List{Item: item})
		if l.Exists() {
			l.Push(false, record.Items...)
		} else if len(record.Items) > 0 {
			l.Replace(record.Items)
		}
		return nil
	},
	Encoding: func(item *store.Item) string {
		if item.Object() != nil {
			return "quicklist"
		}
		return "listpack"
	},
}

func (r run) export(w *store.ValueWriter) int {
	r.walk(0, r.count, false, func(e packed.Element) bool {
		e.Export(w)
		return true
	})
	return r.count
}

func (d *deque) Len() int { return d.length }

func (d *deque) HeapBytes() int {
	return dequeHeaderBytes + chunkHeaderBytes*len(d.ring) + d.bufferBytes + len(d.spare)
}

func (d *deque) Export(w *store.ValueWriter) {
	for i := range d.chunks {
		d.at(i).run().export(w)
	}
}

// Freeze notes each chunk's bounds, and has it copy its bytes before they next change.
func (d *deque) Freeze(w *store.ValueWriter) store.Walk {
	runs := make([]run, d.chunks)
	for i := range runs {
		c := d.at(i)
		runs[i], c.shared = c.run(), true
	}
	return func(limit int) bool {
		for limit > 0 && len(runs) > 0 {
			r := &runs[0]
			taken := min(limit, r.count)
			end := r.offset(taken)
			limit -= run{r.data[:end], taken}.export(w)
			*r = (run{r.data[end:], r.count - taken})
			if r.count == 0 {
				*r, runs = run{}, runs[1:]
			}
		}
		return len(runs) == 0
	}
}
