package snapshot

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/ledger"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/snapshot/internal/control"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// A survey reads the beginnings and ends of files. Damage is left for the load to find and explain,
// so a file that cannot be read counts as one that has data.

// rdbStart is what the beginning of an RDB says.
type rdbStart struct {
	aux     []*pb.AuxField
	hasData bool
	// size is known if it has no data.
	size int64
}

func readRDBStart(file io.ReaderAt) rdbStart {
	reader, first := rdb.NewReader(io.NewSectionReader(file, 0, 1<<62)), &pb.Records{}
	reader.MaxRecords = 1
	_, err := reader.Read(first, batchBytes)
	return rdbStart{aux: reader.Aux, hasData: err != nil || len(first.Records)+len(reader.Functions) > 0, size: reader.Offset()}
}

func (e environment) modifiedNs(path string) int64 {
	info, err := e.files.Lstat(path)
	if err != nil {
		return 0
	}
	return info.ModTime().UnixNano()
}

func (e environment) surveyRDB(path string) *pb.FileSummary {
	file, err := e.files.Open(path)
	if disk.Missing(err) {
		return nil
	}
	if err != nil {
		return &pb.FileSummary{HasData: true}
	}
	defer file.Close()
	start := readRDBStart(file)
	return &pb.FileSummary{
		HasData: start.hasData, Position: rdb.PositionIn(start.aux), ModifiedNs: e.modifiedNs(path),
		BesideLog: rdb.AuxValue(start.aux, control.BesideLogField) != "",
	}
}

func (e environment) surveyLog(dir logdir.Dir) (*pb.FileSummary, error) {
	manifest, err := e.openManifest(dir)
	if err != nil {
		return nil, err
	}
	return e.summarize(dir, manifest), nil
}

// surveyIdleLog changes nothing, since the AOF is off. One that another server holds is none of ours.
func (e environment) surveyIdleLog(dir logdir.Dir, lockPath string) *pb.FileSummary {
	manifest, err := dir.ReadManifest()
	if err != nil || len(manifest.Parts()) == 0 {
		return nil
	}
	taken, err := e.files.Lock(lockPath)
	if errors.Is(err, disk.ErrLocked) {
		return &pb.FileSummary{HasData: true}
	}
	if err == nil {
		defer taken.Close()
	}
	return e.summarize(dir, manifest)
}

// openManifest first moves a single AOF file of the old kind into the directory.
func (e environment) openManifest(dir logdir.Dir) (aof.Manifest, error) {
	upgraded, err := dir.Upgrade()
	if err != nil {
		return aof.Manifest{}, err
	}
	if upgraded {
		e.system.Log().Info(fmt.Sprintf("The single file %s has moved into %s, as the base of the AOF.", dir.Name, dir.Path))
	}
	return dir.ReadManifest()
}

func (e environment) summarize(dir logdir.Dir, manifest aof.Manifest) *pb.FileSummary {
	parts := manifest.Parts()
	if len(parts) == 0 {
		return nil
	}
	summary := &pb.FileSummary{HasData: manifest.Base.Sequence > 1, Position: &pb.DataPosition{StreamDb: -1}}
	for _, part := range parts {
		path := dir.File(part.Name)
		summary.ModifiedNs = max(summary.ModifiedNs, e.modifiedNs(path))
		err := e.summarizePart(path, summary)
		if err != nil {
			summary.HasData = true
		}
	}
	return summary
}

// summarizePart carries the summary on through one file.
func (e environment) summarizePart(path string, summary *pb.FileSummary) error {
	file, err := e.files.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil || size == 0 {
		return err
	}
	var from int64
	if aof.HasPreamble(file) {
		start := readRDBStart(file)
		summary.Position, from = rdb.PositionIn(start.aux), start.size
		summary.HasData = summary.HasData || start.hasData || rdb.AuxValue(start.aux, aof.LiveField) != ""
		if start.hasData {
			// Only the load can tell whether commands follow the keys.
			if !strings.HasSuffix(path, ".rdb") {
				summary.Position.ReplicationId = ""
			}
			return nil
		}
	}
	summary.HasData = summary.HasData || hasCommand(file, from, size)
	last, err := lastPosition(file, from, size, summary.Position)
	if err == nil {
		summary.Position = last
	}
	return err
}

// hasCommand leaves out the ledger of slots, which a cluster's node logs before it has any data.
func hasCommand(file io.ReaderAt, from, size int64) bool {
	reader, err := aof.NewReader(file, from, size, &pb.DataPosition{})
	for isEntry := true; err == nil && isEntry; {
		var args [][]byte
		args, err = reader.Next()
		_, isEntry = ledger.InCommand(args)
	}
	return !errors.Is(err, io.EOF) && !errors.Is(err, aof.ErrTorn)
}

// lastPosition returns where a file's commands lead from a position. It reads them all only if they
// are annotated and have no checkpoint near the end.
func lastPosition(file io.ReaderAt, from, size int64, before *pb.DataPosition) (*pb.DataPosition, error) {
	if from == size {
		return before, nil
	}
	last, err := aof.LastPosition(file, size)
	if last != nil || err != nil {
		return last, err
	}
	at := proto.CloneOf(before)
	if !slices.ContainsFunc([]int64{from, max(from, size-probeBytes)}, func(offset int64) bool { return annotatedNear(file, offset) }) {
		at.ReplicationId = ""
		return at, nil
	}
	reader, err := aof.NewReader(file, from, size, at)
	if err != nil {
		return nil, err
	}
	for err == nil {
		_, err = reader.Next()
	}
	return reader.Position(), nil
}

const probeBytes = 64 << 10

func annotatedNear(file io.ReaderAt, offset int64) bool {
	probe := make([]byte, probeBytes)
	n, _ := file.ReadAt(probe, offset) // a short file ends sooner
	return bytes.Contains(probe[:n], []byte("#US"))
}
