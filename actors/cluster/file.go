package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"time"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/nodetable"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// How long a write may take before the node goes on without it.
const (
	noWait = 0
	// stallTime is when a disk counts as stalled, as it does for the AOF.
	stallTime = 2 * time.Second
	// An operator had rather wait than be told of a slow disk, and a new node has no id without one.
	commandPatience = 10 * time.Second
	endlessPatience = math.MaxInt64
)

var (
	errSaving  = errors.New("the cluster config file is being written")
	errStalled = errors.New("cannot update the cluster config file: the disk has not finished a write for over 2 seconds")
)

// stateFile is cluster-config-file. It is written on a goroutine, one at a time, so that the actor
// can go on without a disk that has stalled.
type stateFile struct {
	files disk.FS
	path  string
	lock  io.Closer
	saved []byte
	// writing is nil unless a write's outcome has yet to be taken.
	writing *write
}

type write struct {
	text  []byte
	began time.Time
	done  chan error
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

// save writes the state, unless the file has it. It waits until a write has taken as long as its
// patience. Without any it returns errSaving until a later call finds it done.
func (f *stateFile) save(state *pb.ClusterState, patience time.Duration) error {
	text := nodetable.Encode(state)
	if f.writing != nil {
		same := bytes.Equal(text, f.writing.text)
		err := f.await(patience)
		if f.writing != nil || same && err == nil || patience == noWait && err != nil {
			return err
		}
	}
	current := &write{text: text, began: time.Now(), done: make(chan error, 1)}
	unchanged := bytes.Equal(text, f.saved)
	f.writing = current
	go func() { current.done <- f.write(text, unchanged) }()
	return f.await(patience)
}

func (f *stateFile) write(text []byte, unchanged bool) error {
	size, err := disk.SizeOf(f.files, f.path)
	if err == nil && size == int64(len(text)) && unchanged {
		return nil
	}
	return disk.WriteAtomically(f.files, f.path, text)
}

// await takes the outcome of the write that is under way.
func (f *stateFile) await(patience time.Duration) error {
	current := f.writing
	left := max(patience, stallTime) - time.Since(current.began)
	var err error
	switch {
	case len(current.done) > 0:
		err = <-current.done
	case left <= 0:
		return errStalled
	case patience == noWait:
		return errSaving
	default:
		select {
		case err = <-current.done:
		case <-time.After(left):
			return errStalled
		}
	}
	f.writing, f.saved = nil, nil
	if err != nil {
		return fmt.Errorf("cannot update the cluster config file: %w", err)
	}
	f.saved = current.text
	return nil
}

func (f *stateFile) close() error {
	if f.lock == nil {
		return nil
	}
	return f.lock.Close()
}
