// Package regroup has the rule by which the gateway and the journal wait for the clients that a commit
// has released. Those mostly write again at once. If the next batch left without them, the clients
// would fall into two camps that wait for each other's syncs.
package regroup

import "time"

const (
	// MaxWait bounds the wait, however long the commit took.
	MaxWait = time.Millisecond
	// Fewer clients than this are not waited for.
	minClients = 4
)

// Await returns how many of the released clients to wait for, which may be none, and for how long.
func Await(released int, commitTook time.Duration) (clients int, patience time.Duration) {
	if released < minClients {
		return 0, 0
	}
	return released * 3 / 4, min(commitTook, MaxWait)
}
