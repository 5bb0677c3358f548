package store

import (
	"errors"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// EditedString marks a string that was changed in place, which Redis reports as "raw".
const EditedString Variant = 1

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
		if item.Variant() == EditedString || len(item.Bytes()) > longestEmbeddedString {
			return "raw"
		}
		if _, isInt := resp.ParseInt(item.Bytes()); isInt {
			return "int"
		}
		return "embstr"
	},
}
