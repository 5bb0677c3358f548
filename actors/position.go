package actors

import (
	"errors"
	"io"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Outranks reports whether one server's data wins over another's, by the rule that servers and
// sentinels follow. Each text is a reply to INFO, Redis's too, or the value of a position field.
// An empty one stands for a server without data. Data that a text does not place neither wins nor loses.
func Outranks(one, another string) bool {
	return position.Outranks(positionIn(one), positionIn(another))
}

func positionIn(text string) position.Position {
	if text == "" {
		return position.Position{Empty: true}
	}
	report, err := position.Parse(text)
	if err != nil {
		report, _, _ = position.FromInfo(text)
	}
	return report.Position
}

// StoredPosition returns, for Outranks, where the data files of a stopped server stand. Files that
// cannot be read are not placed, and their server will say why.
func StoredPosition(settings *pb.Settings) string {
	var last *pb.DataPosition
	empty := true
	for _, path := range dataFiles(settings) {
		at, holdsData, err := inspect(path)
		if disk.Missing(err) {
			continue
		}
		empty = empty && !holdsData && err == nil
		if at != nil || holdsData {
			last = at
		}
	}
	if last == nil && empty {
		return ""
	}
	stored := position.FromFiles(last)
	stored.Empty = empty
	if stored.Restored {
		stored.Epoch = position.RestoredEpoch(stored.Epoch, time.Now().UnixMilli())
	}
	return position.Report{Position: stored.Position}.String()
}

// dataFiles lists what the server would load, in order.
func dataFiles(settings *pb.Settings) (paths []string) {
	p := settings.Persistence
	dir := logdir.Dir{Files: disk.OS, Path: conf.Resolve(settings, p.Appenddirname), Name: p.Appendfilename}
	manifest, err := dir.ReadManifest()
	switch {
	case p.Appendonly && err != nil:
		return []string{dir.ManifestPath()}
	case !p.Appendonly || len(manifest.Parts()) == 0:
		return []string{conf.Resolve(settings, p.Dbfilename)}
	}
	for _, part := range manifest.Parts() {
		paths = append(paths, dir.File(part.Name))
	}
	return paths
}

// inspect reads the start of an RDB, or both ends of a file of commands.
func inspect(path string) (at *pb.DataPosition, holdsData bool, err error) {
	file, err := disk.OS.Open(path)
	if err != nil {
		return nil, false, err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return nil, false, err
	}
	if aof.HasPreamble(file) {
		reader, first := rdb.NewReader(io.NewSectionReader(file, 0, size)), &pb.Records{}
		_, err = reader.Read(first, 1)
		return rdb.PositionIn(reader.Aux), len(first.Records) > 0, err
	}
	commands, err := aof.NewReader(file, 0, size, &pb.DataPosition{})
	if err != nil {
		return nil, false, err
	}
	_, err = commands.Next()
	holdsData = !errors.Is(err, io.EOF)
	at, err = aof.LastPosition(file, size)
	return at, holdsData, err
}
