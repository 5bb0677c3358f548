package snapshot

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/logdir"
	"github.com/understudy-db/understudy/proto/aof"
	"github.com/understudy-db/understudy/proto/rdb"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// What an argument weighs beyond its bytes, so that tiny commands fill a batch too.
const argWeight = 32

// logError is a sentence in the words that operators search for.
type logError string

func (e logError) Error() string { return string(e) }

func (l *load) readLog() error {
	dir := logdir.Dir{Files: l.files, Path: filepath.Join(l.request.Dir, l.request.LogDirName), Name: l.request.LogName}
	upgraded, err := dir.Upgrade()
	if err != nil {
		return err
	}
	if upgraded {
		l.system.Log().Info(fmt.Sprintf("Successfully migrated an old-style AOF (%s) into the AOF directory (%s).", dir.Name, dir.Path))
	}
	manifest, err := dir.ReadManifest()
	if err != nil {
		return err
	}
	parts := manifest.Parts()
	l.result.Missing, l.result.Position = len(parts) == 0, &pb.DataPosition{StreamDb: -1}
	for _, part := range parts {
		size, err := disk.SizeOf(l.files, dir.File(part.Name))
		if disk.Missing(err) {
			return logError(fmt.Sprintf("The AOF file %s doesn't exist: No such file or directory, though %s lists it", part.Name, dir.ManifestPath()))
		}
		if err != nil {
			return err
		}
		l.total += size
	}
	for i, part := range parts {
		err := l.readPart(dir.File(part.Name))
		if err != nil {
			err = l.judge(err, dir, part.Name, dir.AllEmpty(parts[i+1:]))
		}
		if err != nil {
			return err
		}
	}
	l.result.Empty = l.result.Empty && manifest.Base.Sequence <= 1 && rdb.AuxValue(l.result.Aux, aof.LiveField) == ""
	l.result.RdbHasData = l.rdbHasData()
	return nil
}

// rdbHasData looks at the start of the RDB file. One that cannot be read may well have data.
func (l *load) rdbHasData() bool {
	file, err := l.files.Open(l.request.RdbPath)
	if err != nil {
		return !disk.Missing(err)
	}
	defer file.Close()
	reader, first := rdb.NewReader(io.NewSectionReader(file, 0, 1<<62)), &pb.Records{}
	reader.MaxRecords = 1
	_, err = reader.Read(first, batchBytes)
	return err != nil || len(first.Records)+len(reader.Functions) > 0
}

// judge sets a torn tail aside, and explains anything else.
func (l *load) judge(err error, dir logdir.Dir, name string, last bool) error {
	problem, inCommands := errors.AsType[*aof.Error](err)
	if !inCommands {
		return fmt.Errorf("can't read the append only file %s: %w", dir.File(name), err)
	}
	repair := fmt.Sprintf("Restore a backup, or run 'understudy check-aof --fix %s', which keeps the original and drops everything from that offset on", dir.ManifestPath())
	if !last {
		repair = fmt.Sprintf("Restore a backup, or take the later files out of %s and run 'understudy check-aof --fix' on it, which drops everything from that offset on", dir.ManifestPath())
	}
	if !errors.Is(err, aof.ErrTorn) {
		return logError(fmt.Sprintf("Bad file format reading the append only file %s: %v. %s", name, err, repair))
	}
	if !last || !l.request.AllowTornTail {
		return logError(fmt.Sprintf("Unexpected end of file reading the append only file %s: %v. %s", name, err, repair))
	}
	kept, err := logdir.Cut(l.files, dir.File(name), problem.Offset, problem.Offset, ".torn")
	if err != nil {
		return fmt.Errorf("can't set the torn tail of %s aside: %w", name, err)
	}
	l.system.Log().Warn(fmt.Sprintf("The AOF file %s has a torn tail (%v), as a crash or power cut leaves. "+
		"AOF loaded anyway because aof-load-truncated is enabled; the tail is set aside as %s.", name, problem, kept))
	return nil
}

func (l *load) readPart(path string) error {
	file, err := l.files.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return err
	}
	l.file, l.announced = filepath.Base(path), false
	var from int64
	if aof.HasPreamble(file) {
		if from, err = l.readRDB(io.NewSectionReader(file, 0, size)); err != nil {
			return err
		}
	}
	reader, err := aof.NewReader(file, from, size, proto.CloneOf(l.result.Position))
	for err == nil {
		err = l.readCommands(reader)
	}
	if reader != nil {
		// Nothing that follows an edit counts, in this file or a later one.
		if !l.result.Edited {
			l.result.Position = proto.CloneOf(reader.Position())
		}
		for _, edit := range reader.Edits {
			l.system.Log().Warn(fmt.Sprintf("The AOF file %s has been edited: %s. It is loaded as it is now.", l.file, edit))
			l.result.Edited = true
		}
	}
	if l.passed += size; errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// readCommands sends one batch. With an error, that holds the commands before it.
func (l *load) readCommands(reader *aof.Reader) error {
	batch, err := l.nextBatch()
	if err != nil {
		return err
	}
	commands, most := batch.Commands, l.pacedBatchSize()
	for weight := 0; weight < batchBytes && (most == 0 || len(batch.Offsets) < most); {
		var args [][]byte
		if args, err = reader.Next(); err != nil {
			break
		}
		for _, arg := range args {
			// Earlier arguments keep an outgrown arena alive.
			batch.Arena = append(batch.Arena, arg...)
			end := len(batch.Arena)
			commands.Args = append(commands.Args, batch.Arena[end-len(arg):end:end])
			weight += len(arg) + argWeight
		}
		commands.ArgCounts, batch.Offsets = append(commands.ArgCounts, uint32(len(args))), append(batch.Offsets, reader.Start)
	}
	if stopped := l.send(batch, reader.Offset()); stopped != nil {
		return stopped
	}
	return err
}
