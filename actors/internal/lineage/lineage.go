// Package lineage tells whether two servers hold the same dataset, so that a replica is never
// overwritten by a stranger that has turned up at its master's address.
package lineage

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// Length is that of a lineage id: the time of its birth, then random digits, all in hexadecimal.
	Length      = 40
	birthDigits = 12

	// BlankFor is how long a server that started without data says so. Later, Redis may have
	// forgotten its replication ids for want of replicas, and would look like a stranger.
	BlankFor = time.Hour
	// A dataset older than this is never written off as the stray writes of a blank master.
	strayFor = 10 * time.Minute
)

// New returns the id of a dataset born at a Unix time, or at zero if that is unknown. It takes its
// other digits from random.
func New(bornMs int64, random string) string {
	return fmt.Sprintf("%0*x", birthDigits, bornMs) + random[:Length-birthDigits]
}

// Valid reports whether a text has the shape of a lineage id, which is also that of a replication id.
func Valid(id string) bool {
	for _, digit := range []byte(id) {
		if digit-'0' > 9 && digit-'a' > 5 {
			return false
		}
	}
	return len(id) == Length
}

// Age returns the time since a lineage was born. One of unknown birth is very old.
func Age(id string, nowMs int64) time.Duration {
	var bornMs int64
	if Valid(id) {
		bornMs, _ = strconv.ParseInt(id[:birthDigits], 16, 64)
	}
	return time.Duration(max(0, nowMs-bornMs)) * time.Millisecond
}

// Guards reports whether an attempt has anything to protect.
func Guards(attempt *pb.LinkConnect) bool {
	return attempt.Trust != pb.Trust_TRUST_EXPLICIT && !attempt.Own.GetEmpty() && !attempt.Failover
}

// Objection returns why a replica must not take this master's data, or nothing.
func Objection(attempt *pb.LinkConnect, master *pb.DatasetOrigin, nowMs int64) string {
	own := attempt.Own
	switch {
	case !Guards(attempt) || related(attempt, master) || stray(own, master, nowMs):
		return ""
	case master.Empty:
		return "the master is empty and shares no history with the data held here"
	case attempt.Trust == pb.Trust_TRUST_CONFIGURED:
		return ""
	case own.GetLineage() != "" && master.Lineage != "" && !master.Adopted:
		return fmt.Sprintf("the master's data has lineage %s, and the data held here has lineage %s", master.Lineage, own.Lineage)
	case master.StartedBlank:
		return "the master started without data and shares no history with the data held here"
	}
	return ""
}

func related(attempt *pb.LinkConnect, master *pb.DatasetOrigin) bool {
	own := attempt.Own
	if id := own.GetLineage(); id != "" && (id == master.Lineage || slices.Contains(master.FormerLineages, id)) {
		return true
	}
	if master.Instance != "" && master.Instance == attempt.LastMaster {
		return true
	}
	return slices.ContainsFunc(own.GetReplicationIds(), func(id string) bool { return slices.Contains(master.ReplicationIds, id) })
}

// stray recognises a master that came back blank and took writes before it heard of the failover:
// its lineage was born after the promoted replica lost it.
func stray(own, master *pb.DatasetOrigin, nowMs int64) bool {
	age := Age(own.GetLineage(), nowMs)
	return age < strayFor && age.Milliseconds() < master.OrphanedMs
}
