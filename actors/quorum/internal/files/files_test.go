package files

import (
	"errors"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	node  = "00000000000000a1"
	group = "00000000000000b1"
	entry = "1/" + group + "//3/" + node
)

var settings = &pb.Settings{
	Process:     &pb.ProcessSettings{Dir: "/data"},
	Persistence: &pb.PersistenceSettings{Appenddirname: "log", Appendfilename: "appendonly.aof"},
}

func markAt(offset int64, sync bool) *pb.VoterFilesWrite {
	return &pb.VoterFilesWrite{
		Promise: quorum.Promise{ID: node, Group: group, Epoch: 3}.String(),
		Node:    node, Mark: &pb.KeptPoint{Entry: entry, Offset: offset}, Sync: sync,
	}
}

// Operation 0 fails, then operation 1, and so on. After each write every kind of crash is tried.
func TestAMarkIsNeverAheadNorBehindWhatWasPromised(t *testing.T) {
	for failing, failed := 0, true; failed; failing++ {
		memory := disk.NewMemory("/data", "/data/log")
		failed = false
		memory.Intercept(func(operation disk.Operation) error {
			if operation.Number != failing {
				return nil
			}
			failed = true
			return errors.New("injected")
		})
		store := New(memory, settings)
		var written, synced int64
		for offset := int64(1); offset <= 5; offset++ {
			order := markAt(offset, offset == 3)
			if store.write(order) == nil {
				written = offset
				if order.Sync {
					synced = offset
				}
			}
			for loss, least := range map[disk.Loss]int64{disk.LoseNothing: written, disk.LoseUnsynced: synced, disk.LoseData: synced, disk.LoseRenames: synced} {
				found, err := New(memory.Crash(loss), settings).Read()
				if err != nil || found.Mark.Offset < least || found.Mark.Offset > offset {
					t.Fatalf("operation %d failed, loss %d after mark %d: %+v, %v", failing, loss, offset, found.Mark, err)
				}
			}
		}
	}
}

func TestTheMarkFileStaysSmall(t *testing.T) {
	memory := disk.NewMemory("/data")
	store, order := New(memory, settings), markAt(0, false)
	for range 30_000 {
		order.Mark.Offset++
		err := store.write(order)
		if err != nil {
			t.Fatal(err)
		}
		order.Promise = ""
	}
	size, _ := disk.SizeOf(memory, store.markPath)
	found, err := store.Read()
	if err != nil || found.Mark.Offset != order.Mark.Offset || size > maxMarkFileBytes+200 {
		t.Errorf("%d bytes say %+v, %v", size, found.Mark, err)
	}
}

func FuzzMarks(f *testing.F) {
	f.Add(string(appendMark(markHeader(node, entry), &pb.KeptPoint{Offset: 5, MasterOffset: 4})))
	f.Fuzz(func(t *testing.T, text string) {
		_, mark, err := parseMarks(text)
		line := appendMark(nil, &pb.KeptPoint{Offset: mark.Offset, MasterOffset: mark.MasterOffset})
		if err == nil && !strings.Contains(text, string(line)) {
			t.Errorf("%q reads as %+v", text, mark)
		}
	})
}
