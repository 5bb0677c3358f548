//go:build !linux

package nap

import "net"

// UntilInput naps only on Linux.
func (n *Napper) UntilInput(net.Conn) {}
