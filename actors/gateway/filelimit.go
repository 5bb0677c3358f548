package gateway

import (
	"fmt"
	"log/slog"
	"syscall"
)

// Descriptors for listeners, data files and links to other nodes.
const reservedFiles = 64

// raiseFileLimit makes room for the clients, if the process is allowed to.
func raiseFileLimit(log *slog.Logger, clients int64) {
	var limit syscall.Rlimit
	wanted := uint64(clients) + reservedFiles
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil || limit.Cur >= wanted {
		return
	}
	// Go has already raised the soft limit to the hard one, so this takes privileges.
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: wanted, Max: max(wanted, limit.Max)}); err != nil {
		log.Warn(fmt.Sprintf("A maxclients of %d needs %d open files, but the limit is %d and cannot be raised (%v). "+
			"Clients beyond it will wait to be accepted; raise 'ulimit -n' or lower maxclients.", clients, wanted, limit.Cur, err))
		return
	}
	log.Info(fmt.Sprintf("Increased maximum number of open files to %d (it was originally set to %d).", wanted, limit.Cur))
}
