package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/nodetable"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// stateFile is cluster-config-file.
type stateFile struct {
	files disk.FS
	path  string
	lock  io.Closer
	saved []byte
}

// open returns no state for a file that is missing or empty.
func (f *stateFile) open(settings *pb.Settings) (*pb.ClusterState, error) {
	f.path = settings.Cluster.ConfigFile
	if !filepath.IsAbs(f.path) {
		f.path = filepath.Join(settings.Process.Dir, f.path)
	}
	lock, err := f.files.Lock(f.path + ".lock")
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("the cluster configuration file %s is already used by another node: give each its own dir or cluster-config-file", f.path)
	} else if err != nil {
		return nil, fmt.Errorf("cluster-config-file: %w", err)
	}
	f.lock = lock
	text, err := disk.ReadFile(f.files, f.path)
	if disk.Missing(err) || err == nil && len(text) == 0 {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("cluster-config-file: %w", err)
	}
	state, err := nodetable.Decode(text)
	if err != nil {
		return nil, fmt.Errorf("cannot use the cluster config file %s: %w", f.path, err)
	}
	return state, nil
}

func (f *stateFile) save(state *pb.ClusterState) error {
	text := nodetable.Encode(state)
	size, err := disk.SizeOf(f.files, f.path)
	if err == nil && size == int64(len(text)) && bytes.Equal(text, f.saved) {
		return nil
	}
	err = disk.WriteAtomically(f.files, f.path, text)
	if err != nil {
		return fmt.Errorf("cannot update the cluster config file: %w", err)
	}
	f.saved = text
	return nil
}

func (f *stateFile) close() error {
	if f.lock == nil {
		return nil
	}
	return f.lock.Close()
}
