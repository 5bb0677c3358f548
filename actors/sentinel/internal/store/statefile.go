package store

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Version 2 added the notes. Version 1 has only a lineage for each group.
const stateVersion = 2

// stateFilePath has the port in it because sentinels often share /tmp as their dir.
func stateFilePath(settings *pb.Settings) string {
	return filepath.Join(settings.Process.Dir, fmt.Sprintf("sentinel-%d.state", cmp.Or(settings.Network.Port, settings.Tls.Port)))
}

// readStateFile returns nil if there is none.
func readStateFile(files disk.FS, path string) (*pb.SentinelStateFile, error) {
	info, err := files.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	// It can name scripts to run, and anyone may have put it in a shared directory.
	owner, ok := info.Sys().(*syscall.Stat_t)
	if !info.Mode().IsRegular() || ok && owner.Uid != 0 && int(owner.Uid) != os.Geteuid() {
		return nil, errors.New("it is not a regular file that belongs to this user")
	}
	data, err := disk.ReadFile(files, path)
	if err != nil {
		return nil, err
	}
	return decodeStateFile(data)
}

func decodeStateFile(data []byte) (*pb.SentinelStateFile, error) {
	file := &pb.SentinelStateFile{}
	if (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, file) != nil {
		return nil, errors.New("it is damaged") // the library's error may quote a password
	}
	if file.Version < 1 || file.Version > stateVersion {
		return nil, fmt.Errorf("its version is %d, and this release reads up to version %d", file.Version, stateVersion)
	}
	if (file.State != nil || file.Declared != nil) && (!isWhole(file.State) || !isWhole(file.Declared) || !terms.IsID(file.State.Id)) {
		return nil, errors.New("it is incomplete")
	}
	return file, nil
}

func isWhole(state *pb.SentinelState) bool {
	lacksAddress := func(known *pb.SentinelKnown) bool { return known.Address == nil }
	return state.GetGlobals() != nil && !slices.ContainsFunc(state.Masters, func(master *pb.SentinelMaster) bool {
		options := master.Options
		return master.Vote == nil || master.Topology.GetMaster() == nil ||
			min(options.GetQuorum(), options.GetDownAfterMs(), options.GetFailoverTimeoutMs()) < 1 ||
			slices.ContainsFunc(slices.Concat(master.Topology.Replicas, master.Topology.Peers), lacksAddress)
	})
}

// writeStateFile replaces the file atomically. Only its owner may read it, as it can hold passwords.
func writeStateFile(files disk.FS, path string, file *pb.SentinelStateFile) error {
	data, err := protojson.MarshalOptions{Multiline: true, UseProtoNames: true}.Marshal(file)
	if err != nil {
		return err
	}
	name := filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+"."+rand.Text())
	temporary, err := files.CreatePrivate(name)
	if err != nil {
		return err
	}
	defer func() { _ = files.Remove(name) }() // gone already, if all went well
	_, err = temporary.Write(append(data, '\n'))
	err = errors.Join(err, temporary.Sync(), temporary.Close())
	if err != nil {
		return err
	}
	return disk.Publish(files, name, path)
}

// merge brings the edits made to a read-only config file, from before to now, into a stored state.
func merge(stored, before, now *pb.SentinelState) *pb.SentinelState {
	state := proto.CloneOf(stored)
	state.CurrentEpoch = max(state.CurrentEpoch, now.CurrentEpoch)
	takeEdits(state.Globals, before.Globals, now.Globals)
	if !slices.Equal(before.Users, now.Users) {
		state.Users = now.Users
	}
	if before.Loglevel != now.Loglevel {
		state.Loglevel = now.Loglevel
	}
	state.Masters = slices.DeleteFunc(state.Masters, func(master *pb.SentinelMaster) bool {
		return MasterNamed(before, master.Name) != nil && MasterNamed(now, master.Name) == nil
	})
	for _, declared := range now.Masters {
		master, earlier := MasterNamed(state, declared.Name), MasterNamed(before, declared.Name)
		switch {
		case proto.Equal(earlier, declared):
		case master == nil:
			state.Masters = append(state.Masters, proto.CloneOf(declared))
		default:
			mergeMaster(master, earlier, proto.CloneOf(declared))
		}
	}
	return state
}

func mergeMaster(master, earlier, declared *pb.SentinelMaster) {
	takeEdits(master.Options, earlier.GetOptions(), declared.Options)
	if declared.Vote.Epoch > master.Vote.Epoch {
		master.Vote = declared.Vote
	}
	address := declared.Topology.Master
	if !terms.Same(address, earlier.GetTopology().GetMaster()) && !terms.Same(address, master.Topology.Master) {
		// The voters stay, or this sentinel would be a majority by itself.
		declared.Topology.Peers = master.Topology.Peers
		master.Topology = declared.Topology
	}
}

// takeEdits copies into target each field that differs between before and now.
func takeEdits(target, before, now proto.Message) {
	into, old, edited := target.ProtoReflect(), before.ProtoReflect(), now.ProtoReflect()
	fields := into.Descriptor().Fields()
	for i := range fields.Len() {
		switch field := fields.Get(i); {
		case old.Get(field).Equal(edited.Get(field)):
		case edited.Has(field):
			into.Set(field, edited.Get(field))
		default:
			into.Clear(field)
		}
	}
}
