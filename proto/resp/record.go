package resp

// A record that is this full takes no more.
const (
	maxRecordedItems = 4096
	maxRecordedBytes = 64 << 10
)

// Record takes a reply from a Writer without encoding it, for a reader in the same process.
//
// It takes statuses, integers, bulk strings and arrays, for as long as the Writer's Buf is empty and
// unmarked. From the first part that it does not take, the rest of the reply is RESP in Buf.
type Record struct {
	Items []Item
	// Text holds the texts of the items, one after another.
	Text []byte
}

// Item is a part of a reply. N is an integer's value, an array's count, or a text's length. A null is
// a bulk string of length -1.
type Item struct {
	Kind Kind
	N    int64
}

// Reset empties the record.
func (r *Record) Reset() { r.Items, r.Text = r.Items[:0], r.Text[:0] }

// record reports whether the writer's Record took an item.
func record[T string | []byte](w *Writer, kind Kind, n int64, text T) bool {
	r := w.Record
	if len(w.Buf) > 0 || len(r.Items) == maxRecordedItems || len(r.Text)+len(text) > maxRecordedBytes {
		return false
	}
	r.Items, r.Text = append(r.Items, Item{kind, n}), append(r.Text, text...)
	return true
}
