// Package descriptors shares the process's limit on open files between its clients and its own
// work, so that clients can never take the descriptor that a save or a vote needs.
package descriptors

import (
	"math"
	"syscall"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// For listeners, event loops, data files, the bucket and links to other servers.
	reservedAlways = 128
	// The admin port closes connections beyond this many.
	reservedForAdmin = 256
	// For a sentinel's links to all that it watches, or a cluster's bus.
	reservedForPeers = 256
)

// Room says how many clients fit beside the node's own work.
type Room struct {
	Clients int64
	// Limit is that on open files, and Needed what it would have to be for maxclients.
	Limit, Needed int64
}

// MakeRoom raises the limit if maxclients needs that and the process is allowed to.
func MakeRoom(settings *pb.Settings, sentinel bool) Room {
	wanted, reserved := settings.Network.Maxclients, int64(reservedAlways)
	if settings.Process.AdminPort != 0 {
		reserved += reservedForAdmin
	}
	if sentinel || settings.Cluster.Enabled {
		reserved += reservedForPeers
	}
	room := Room{Clients: wanted, Limit: raiseLimit(wanted + reserved), Needed: wanted + reserved}
	if room.Limit < room.Needed {
		// A very low limit is halved rather than left with no clients at all.
		room.Clients = min(wanted, max(1, room.Limit-reserved, room.Limit/2))
	}
	return room
}

func raiseLimit(needed int64) int64 {
	var limit syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	if err != nil || limit.Cur > math.MaxInt64 {
		return math.MaxInt64
	}
	if limit.Cur >= uint64(needed) {
		return int64(limit.Cur)
	}
	// Go has already raised the soft limit to about the hard one, so this mostly takes privileges.
	err = syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: uint64(needed), Max: max(uint64(needed), limit.Max)})
	if err != nil {
		return int64(limit.Cur)
	}
	return needed
}
