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
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// What an argument weighs beyond its bytes, so that tiny commands fill a batch too.
const argWeight = 32

func (l *load) readLog() error {
	dir := logdir.Dir{Files: l.files, Path: filepath.Join(l.request.Dir, l.request.LogDirName), Name: l.request.LogName}
	manifest, err := l.openManifest(dir)
	if err != nil {
		return err
	}
	parts := manifest.Parts()
	l.result.Missing, l.result.Position = len(parts) == 0, &pb.DataPosition{StreamDb: -1}
	for _, part := range parts {
		size, err := disk.SizeOf(l.files, dir.File(part.Name))
		if disk.Missing(err) {
			return fmt.Errorf("%s lists %s, which is missing. Put that file back, or restore a backup", dir.ManifestPath(), part.Name)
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
	return nil
}

const makeRoom = "Make room on the disk, or mend it, and start again; nothing is lost"

// judge sets a torn tail aside, and explains anything else.
func (l *load) judge(err error, dir logdir.Dir, name string, last bool) error {
	problem, inCommands := errors.AsType[*aof.Error](err)
	if !inCommands {
		return fmt.Errorf("can't read the AOF file %s: %w", dir.File(name), err)
	}
	repair := fmt.Sprintf("Restore a backup, or run 'understudy check-aof --fix %s', which keeps the original and drops everything from that offset on", dir.ManifestPath())
	if !last {
		repair = fmt.Sprintf("Restore a backup, or take the later files out of %s and run 'understudy check-aof --fix' on it, which drops everything from that offset on", dir.ManifestPath())
	}
	if !errors.Is(err, aof.ErrTorn) {
		size, sizeErr := disk.SizeOf(l.files, dir.File(name))
		if last && sizeErr == nil && size-problem.Offset <= l.request.MaxCorruptTailBytes {
			return l.setDamageAside(dir, name, problem, size)
		}
		return fmt.Errorf("the AOF file %s is damaged: %w. %s", name, err, repair)
	}
	if !last || !l.request.AllowTornTail {
		return fmt.Errorf("the AOF file %s ends too soon: %w. %s", name, err, repair)
	}
	kept, err := logdir.Cut(l.files, dir.File(name), problem.Offset, problem.Offset, ".torn")
	if err != nil {
		return fmt.Errorf("can't set the torn tail of %s aside: %w. %s", name, err, makeRoom)
	}
	l.system.Log().Warn(fmt.Sprintf("The AOF file %s has a torn tail (%v), as a crash or power cut leaves. "+
		"As aof-load-truncated allows, all before it is loaded, and the tail is set aside as %s.", name, problem, kept))
	return nil
}

func (l *load) setDamageAside(dir logdir.Dir, name string, problem *aof.Error, size int64) error {
	kept, err := logdir.Cut(l.files, dir.File(name), problem.Offset, problem.Offset, ".corrupt")
	if err != nil {
		return fmt.Errorf("can't set the damaged tail of %s aside: %w. %s", name, err, makeRoom)
	}
	l.system.Log().Warn(fmt.Sprintf("The AOF file %s is damaged (%v). As aof-load-corrupt-tail-max-size allows, all before that is loaded, "+
		"and the last %d bytes, which may hold acknowledged writes, are set aside as %s.", name, problem, size-problem.Offset, kept))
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
		from, err = l.readRDB(io.NewSectionReader(file, 0, size))
		if err != nil {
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
	l.passed += size
	if errors.Is(err, io.EOF) {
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
		args, err = reader.Next()
		if err != nil {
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
	stopped := l.send(batch, reader.Offset())
	if stopped != nil {
		return stopped
	}
	return err
}
