//go:build !linux

package gateway

func newPoller() (poller, error) { return newBellPoller() }
