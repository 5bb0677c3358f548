package files

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/understudy-db/understudy/actors/internal/disk"
	"github.com/understudy-db/understudy/actors/internal/session"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// ReadUsers returns the text of the ACL file, or nothing if the settings name none.
func ReadUsers(settings *pb.Settings) ([]byte, error) {
	path := session.UsersPath(settings)
	if path == "" {
		return nil, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, unreadable{path, errors.Unwrap(err)}
	}
	return text, nil
}

// unreadable is worded as ACL LOAD's reply.
type unreadable struct {
	path  string
	cause error
}

func (u unreadable) Error() string {
	return fmt.Sprintf("Error loading ACLs, opening file '%s': %v", u.path, u.cause)
}

func (u unreadable) Unwrap() error { return u.cause }

// WriteUsers replaces the ACL file, atomically and durably, keeping its permissions.
func WriteUsers(settings *pb.Settings, text []byte) error {
	path := session.UsersPath(settings)
	target, err := filepath.EvalSymlinks(path)
	if err == nil {
		path = target
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".tmp-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(text)
	previous, statErr := os.Stat(path)
	if err == nil && statErr == nil {
		err = file.Chmod(previous.Mode().Perm())
	}
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		return err
	}
	err = os.Rename(file.Name(), path)
	if err != nil {
		return err
	}
	return disk.OS.SyncDir(filepath.Dir(path))
}
