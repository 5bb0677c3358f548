//go:build !unix

package disk

import (
	"errors"
	"io"
)

func cannotSyncDirectories(error) bool { return true }

// Lock is not supported on this system.
func Lock(string) (io.Closer, error) { return nil, errors.ErrUnsupported }
