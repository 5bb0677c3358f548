package snapshot

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Check reads an RDB file to its end, describes it, and reports whether it is sound.
func Check(path string, out io.Writer) bool {
	say := func(format string, args ...any) { _, _ = fmt.Fprintf(out, format+"\n", args...) }
	file, err := os.Open(path)
	if err != nil {
		say("Cannot open the RDB file: %v", err)
		return false
	}
	defer file.Close()
	say("[offset 0] Checking RDB file %s", path)
	reader := rdb.NewReader(file)
	var found tally
	err = found.read(reader)
	for _, field := range reader.Aux {
		say("[info] AUX FIELD %q = %q", field.Name, field.Value)
	}
	switch {
	case err != nil:
		say("--- RDB ERROR DETECTED ---\n[offset %d] %v", reader.Offset(), err)
	case reader.Checked:
		say("[offset %d] Checksum OK", reader.Offset())
	default:
		say("[offset %d] RDB file was saved without a checksum: no check performed.", reader.Offset())
	}
	if err == nil {
		say("[offset %d] \\o/ RDB looks OK! \\o/", reader.Offset())
	}
	say("[info] version %d\n[info] %d keys read\n[info] %d expires\n[info] %d already expired\n[info] %d function libraries",
		reader.Version, found.keys, found.expiring, found.expired, found.libraries)
	return err == nil
}

type tally struct{ keys, expiring, expired, libraries int }

func (t *tally) read(reader *rdb.Reader) (err error) {
	batch, now := &pb.Records{}, time.Now().UnixMilli()
	for done := false; !done; {
		done, err = reader.Read(batch, batchBytes)
		if err != nil {
			return err
		}
		t.libraries += len(reader.Functions)
		for _, record := range batch.Records {
			if record.More {
				continue
			}
			t.keys++
			if record.ExpireAtMs != 0 {
				t.expiring++
				if record.ExpireAtMs < now {
					t.expired++
				}
			}
		}
	}
	return nil
}
