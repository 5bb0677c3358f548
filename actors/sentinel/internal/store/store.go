// Package store reads and writes what a sentinel must not forget.
//
// The state lives in sentinel.conf, in Redis's own directives. A state file under dir holds what
// those cannot say, and everything when sentinel.conf cannot be written.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"

	"github.com/asynkron/protoactor-go/actor"
	"golang.org/x/sys/unix"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/tree"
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

	decided, readOnly bool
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
	if s.file, err = readStateFile(files, s.path); err != nil {
		return nil, nil, fmt.Errorf("the sentinel's state file %s cannot be used: %w; without it the sentinel starts from its config file alone", s.path, err)
	}
	state := proto.CloneOf(declared)
	if stored := s.file.GetState(); stored != nil && (declared.Id == "" || declared.Id == stored.Id) {
		state = merge(stored, s.file.Declared, state)
	}
	if state.Id == "" {
		state.Id = terms.NewID()
	}
	for _, master := range state.Masters {
		state.CurrentEpoch = max(state.CurrentEpoch, master.Topology.ConfigEpoch, master.Vote.Epoch)
		if s.file.GetId() == state.Id {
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
	if !s.readOnly {
		err := s.writeConfig(state)
		if err != nil && s.decided {
			return err
		}
		if s.decided = true; err != nil {
			s.readOnly = true
			s.log.Info(fmt.Sprintf("The config file cannot be rewritten (%v), so the sentinel keeps its state in %s", err, s.path))
		}
	}
	file := &pb.SentinelStateFile{Version: stateVersion, Id: state.Id, Lineages: map[string]string{}}
	for _, master := range state.Masters {
		if lineage := master.Topology.Lineage; lineage != "" {
			file.Lineages[master.Name] = lineage
		}
	}
	if s.readOnly {
		file.State, file.Declared = state, s.declared
		return writeStateFile(s.files, s.path, file)
	}
	if proto.Equal(file, s.file) || s.file == nil && len(file.Lineages) == 0 {
		return nil
	}
	// A lineage can be learnt again, so a dir that cannot be written must not stop a vote.
	s.file = file
	if err := writeStateFile(s.files, s.path, file); err != nil {
		s.log.Warn(fmt.Sprintf("The sentinel could not note its masters' lineages in %s: %v", s.path, err))
	}
	return nil
}

func (s *Store) writeConfig(state *pb.SentinelState) error {
	path := s.settings.Process.ConfigFile
	// Replacing a file needs no right to write it, so its mode is honoured here, even for root.
	if info, err := os.Stat(path); err == nil && !s.decided && (info.Mode().Perm()&0o222 == 0 || unix.Access(path, unix.W_OK) != nil) {
		return errors.New("it is read-only")
	}
	s.ownsSettings = s.ownsSettings || state.Loglevel != s.declared.Loglevel || !slices.Equal(state.Users, s.declared.Users)
	// A file that has been deleted needs the port and the rest as well.
	if _, err := os.Stat(path); err == nil && !s.ownsSettings {
		return conf.RewriteSentinelLines(path, format(state))
	}
	if err := Apply(state, s.settings); err != nil {
		return err
	}
	return conf.Rewrite(s.settings, conf.RewriteOptions{Sentinel: true, SentinelLines: format(state)})
}

// Actor answers each SentinelWrite, so that the sentinel never waits for the disk.
func (s *Store) Actor(system *tree.System) actor.Actor {
	return actor.ReceiveFunc(func(ctx actor.Context) {
		if write, ok := ctx.Message().(*pb.SentinelWrite); ok {
			// The sentinel is answered even if this actor fails.
			written := &pb.SentinelWritten{Error: "the store failed"}
			defer system.SendTo(tree.Sentinel, written)
			if err := s.Write(write.State); err != nil {
				written.Error = err.Error()
			} else {
				written.Error = ""
			}
		}
	})
}
