package store

import (
	"errors"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// editedString marks a string that was changed in place, which Redis reports as "raw".
const editedString Variant = 1

const longestEmbeddedString = 44

var stringType = Type{
	ExportPacked: func(_ Variant, data []byte, w *ValueWriter) int {
		w.Add(data)
		return 1
	},
	Import: func(item *Item, record *pb.Record) error {
		if len(record.Items) != 1 || item.Exists() || len(record.Items[0]) > MaxStringBytes {
			return errors.New("a string must come as one item of less than 4 GiB")
		}
		item.SetString(record.Items[0], record.ExpireAtMs)
		return nil
	},
	Encoding: func(item *Item) string {
		if item.Variant() == editedString || len(item.Bytes()) > longestEmbeddedString {
			return "raw"
		}
		_, isInt := resp.ParseInt(item.Bytes())
		if isInt {
			return "int"
		}
		return "embstr"
	},
}

// EditString returns a string to change in place, made or padded with zeros to at least size bytes.
func (it *Item) EditString(size int) []byte {
	if !it.Exists() {
		it.SetString(nil, 0)
	}
	have := len(it.Bytes())
	if have < size {
		clear(it.Resize(size)[have:])
	}
	it.SetVariant(editedString)
	return it.Mutable()
}
