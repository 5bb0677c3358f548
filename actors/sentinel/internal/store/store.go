// Package store reads and writes what a sentinel must not forget.
//
// The state lives in sentinel.conf, in Redis's own directives. A state file under dir holds what
// those cannot say, and everything when sentinel.conf cannot be written.
//
// The notes on a group's data are written before sentinel.conf, so a crash between the two leaves a
// sentinel that knows of an epoch and not yet of its master, which is the safe way round.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Store is the files of one sentinel.
type Store struct {
	log      *slog.Logger
	files    disk.FS
	settings *pb.Settings
	declared *pb.SentinelState
	path     string
	file     *pb.SentinelStateFile // as last read or written
	state    *pb.SentinelState     // the latest that the actor has been given
	votes    []*pb.SentinelSave    // that wait for the next write

	decided, readOnly bool
	notesFailing      bool
	// The config file's users or log level have been changed, so they are rewritten from now on.
	ownsSettings bool
}

// Open reads the stored state. It writes nothing.
func Open(log *slog.Logger, files disk.FS, settings *pb.Settings, lines []conf.Line) (*Store, *pb.SentinelState, error) {
	declared, err := parse(settings, lines)
	if err != nil {
		return nil, nil, err
	}
	s := &Store{log: log, files: files, settings: proto.CloneOf(settings), declared: declared, path: stateFilePath(settings)}
	s.file, err = readStateFile(files, s.path)
	if err != nil {
		return nil, nil, fmt.Errorf("the sentinel's state file %s cannot be used: %w; without it the sentinel starts from its config file alone", s.path, err)
	}
	state := proto.CloneOf(declared)
	stored := s.file.GetState()
	if stored != nil && (declared.Id == "" || declared.Id == stored.Id) {
		state = merge(stored, s.file.Declared, state)
	}
	if state.Id == "" {
		state.Id = terms.NewID()
	}
	for _, master := range state.Masters {
		state.CurrentEpoch = max(state.CurrentEpoch, master.Topology.ConfigEpoch, master.Vote.Epoch)
		if s.file.GetId() != state.Id {
			continue
		}
		notes := s.file.Notes[master.Name]
		if notes != nil {
			annotate(master.Topology, notes)
		} else if s.file.Version == 1 {
			master.Topology.Lineage = s.file.Lineages[master.Name]
		}
	}
	return s, state, nil
}

// Apply puts the users and the log level of a state into settings.
func Apply(state *pb.SentinelState, settings *pb.Settings) error {
	settings.Process.Loglevel, settings.Security.User = state.Loglevel, nil
	for _, line := range state.Users {
		words, err := conf.Split(line)
		if err != nil {
			return err
		}
		settings.Security.User = append(settings.Security.User, &pb.Words{Words: words})
	}
	return nil
}

// Write stores a state durably. The first call finds out whether the config file can take it.
func (s *Store) Write(state *pb.SentinelState) error {
	if !s.decided {
		err := s.writeConfig(state)
		s.decided, s.readOnly = true, err != nil
		if err == nil {
			s.writeNotes(state)
			return nil
		}
		s.log.Info(fmt.Sprintf("The config file cannot be rewritten (%v), so the sentinel keeps its state in %s", err, s.path))
	}
	if s.readOnly {
		file := stateFileOf(state)
		file.State, file.Declared = state, s.declared
		return writeStateFile(s.files, s.path, file)
	}
	s.writeNotes(state)
	return s.writeConfig(state)
}

func stateFileOf(state *pb.SentinelState) *pb.SentinelStateFile {
	file := &pb.SentinelStateFile{Version: stateVersion, Id: state.Id, Notes: map[string]*pb.SentinelTopology{}}
	for _, master := range state.Masters {
		notes := notesOf(master.Topology)
		if notes != nil {
			file.Notes[master.Name] = notes
		}
	}
	return file
}

// writeNotes only warns if it fails, since a dir that cannot be written must not stop a vote.
func (s *Store) writeNotes(state *pb.SentinelState) {
	file := stateFileOf(state)
	if proto.Equal(file, s.file) || s.file == nil && len(file.Notes) == 0 {
		return
	}
	s.file = file
	err := writeStateFile(s.files, s.path, file)
	if err != nil && !s.notesFailing {
		s.log.Warn(fmt.Sprintf("The sentinel cannot note how far its groups' data has come in %s, and would have to learn that again after a restart. Make dir writable: %v", s.path, err))
	}
	s.notesFailing = err != nil
}

func (s *Store) writeConfig(state *pb.SentinelState) error {
	path := s.settings.Process.ConfigFile
	// Replacing a file needs no right to write it, so its mode is honoured here, even for root.
	info, err := os.Stat(path)
	if err == nil && !s.decided && (info.Mode().Perm()&0o222 == 0 || unix.Access(path, unix.W_OK) != nil) {
		return errors.New("it is read-only")
	}
	s.ownsSettings = s.ownsSettings || state.Loglevel != s.declared.Loglevel || !slices.Equal(state.Users, s.declared.Users)
	// A file that has been deleted needs the port and the rest as well.
	_, err = os.Stat(path)
	if err == nil && !s.ownsSettings {
		return conf.RewriteSentinelLines(path, format(state))
	}
	err = Apply(state, s.settings)
	if err != nil {
		return err
	}
	return conf.Rewrite(s.settings, conf.RewriteOptions{Sentinel: true, SentinelLines: format(state)})
}
