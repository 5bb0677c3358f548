//go:build !linux

package gateway

import "errors"

var errNeedsLinux = errors.New("only Linux has it")

func newEpoll() (poller, error) { return nil, errNeedsLinux }

func newUring() (poller, error) { return nil, errNeedsLinux }
