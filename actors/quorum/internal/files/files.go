// Package files keeps a voter's two files, which lie beside the AOF, on an actor of their own.
//
// The voter file holds the promise, and is replaced whole and synced. The mark file holds how far the
// node has vouched for its AOF. It gets a line before each acknowledgement, which outlives the
// process at once and a power cut after the next sync. A mark that is behind the truth is safe; one
// that is ahead is never written.
package files

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/aof"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxMarkFileBytes = 256 << 10

// Store is the two files. It outlives a restart of its actor.
type Store struct {
	files                                    disk.FS
	dir, promisePath, markPath, manifestPath string

	// marks is the open mark file, or nil if the next mark starts a new one.
	marks       disk.File
	node, entry string
	size        int
	line        []byte
}

// Found is what the files said at the start.
type Found struct {
	Promise quorum.Promise
	// Mark is zero if there is none of the promise's node and group.
	Mark quorum.Mark
	// HasLog says that there was an AOF. Without one the data comes from an RDB file of any age.
	HasLog bool
}

// New returns the store of a server.
func New(files disk.FS, settings *pb.Settings) *Store {
	dir, name := filepath.Join(settings.Process.Dir, settings.Persistence.Appenddirname), settings.Persistence.Appendfilename
	return &Store{
		files: files, dir: dir,
		promisePath:  filepath.Join(dir, name+".voter"),
		markPath:     filepath.Join(dir, name+".voter-mark"),
		manifestPath: filepath.Join(dir, aof.ManifestName(name)),
	}
}

// Read must come before the data is loaded, which makes an AOF if there is none.
func (s *Store) Read() (found Found, err error) {
	_, err = s.files.Lstat(s.manifestPath)
	found.HasLog = err == nil

	text, err := disk.ReadFile(s.files, s.promisePath)
	if disk.Missing(err) {
		return found, nil
	}
	if err == nil {
		found.Promise, err = quorum.ParsePromise(string(text))
	}
	if err != nil {
		return found, s.unreadable(s.promisePath, err)
	}

	text, err = disk.ReadFile(s.files, s.markPath)
	if disk.Missing(err) {
		return found, nil
	}
	if err != nil {
		return found, s.unreadable(s.markPath, err)
	}
	node, mark, err := parseMarks(string(text))
	if err != nil {
		return found, s.unreadable(s.markPath, err)
	}
	if node == found.Promise.ID && mark.Entry.Group == found.Promise.Group {
		found.Mark = mark
	}
	return found, nil
}

func (s *Store) unreadable(path string, cause error) error {
	return fmt.Errorf("can't read %s: %w. To have this server join its group as a new node, run: mv '%s' '%s.old'",
		path, cause, s.promisePath, s.promisePath)
}

// Spec describes the actor. It answers each pb.VoterFilesWrite with that same message.
func (s *Store) Spec(system *tree.System) tree.Spec {
	parent := system.PID(tree.Quorum)
	receive := func(ctx actor.Context) {
		switch message := ctx.Message().(type) {
		case *actor.Restarting, *actor.Stopping:
			s.closeMarks()
		case *pb.VoterFilesWrite:
			err := s.write(message)
			if err != nil {
				message.Error = err.Error()
			}
			system.Send(parent, message)
		}
	}
	return tree.Spec{
		Name: "files", New: func() actor.Actor { return actor.ReceiveFunc(receive) },
		// The parent would wait for the answer for ever.
		VitalFor: func(message any) bool {
			_, writes := message.(*pb.VoterFilesWrite)
			return writes
		},
	}
}

func (s *Store) write(order *pb.VoterFilesWrite) error {
	if order.Remove {
		err := s.remove()
		if err != nil {
			return err
		}
	}
	if order.Promise != "" {
		err := s.replace(s.promisePath, []byte(order.Promise))
		if err != nil {
			return err
		}
	}
	err := s.writeMark(order)
	if err != nil {
		// A line may be torn, and would take the next with it.
		s.closeMarks()
	}
	return err
}

func (s *Store) replace(path string, content []byte) error {
	err := s.files.Mkdir(s.dir)
	if err != nil {
		return err
	}
	return disk.WriteAtomically(s.files, path, content)
}

func (s *Store) remove() error {
	s.closeMarks()
	for _, path := range []string{s.promisePath, s.markPath} {
		err := s.files.Remove(path)
		if err != nil && !disk.Missing(err) {
			return err
		}
	}
	err := s.files.SyncDir(s.dir)
	if disk.Missing(err) {
		return nil
	}
	return err
}

func (s *Store) writeMark(order *pb.VoterFilesWrite) error {
	if order.Node == "" {
		return nil
	}
	s.line = appendMark(s.line[:0], order.Mark)
	if s.marks == nil || s.node != order.Node || s.entry != order.Mark.Entry || s.size > maxMarkFileBytes {
		return s.startMarks(order.Node, order.Mark.Entry)
	}
	s.size += len(s.line)
	_, err := s.marks.Write(s.line)
	if order.Sync {
		err = errors.Join(err, s.marks.Sync())
	}
	return err
}

func (s *Store) startMarks(node, entry string) error {
	s.closeMarks()
	err := s.replace(s.markPath, append(markHeader(node, entry), s.line...))
	if err != nil {
		return err
	}
	marks, err := s.files.Append(s.markPath)
	if err != nil {
		return err
	}
	s.marks, s.node, s.entry, s.size = marks, node, entry, 0
	return nil
}

func (s *Store) closeMarks() {
	if s.marks != nil {
		_ = s.marks.Close() // every write has reported its own error
		s.marks = nil
	}
}
