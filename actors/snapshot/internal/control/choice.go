package control

import (
	"github.com/understudy-db/understudy/actors/internal/position"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// choice says which of the RDB file and the AOF a start loads, and what becomes of the other.
type choice int

const (
	// The files that appendonly names, where the others are missing or hold nothing more.
	loadLog choice = iota
	loadRDB
	// The AOF is on, but has never held anything.
	loadRDBForUnusedLog
	// The AOF is on, but the data moved on while it was off. The AOF is preserved.
	loadNewerRDB
	// The AOF is off, but has writes that were never saved. The RDB file is preserved.
	loadNewerLog
	// The others may hold writes that are nowhere else, so they are preserved.
	loadLogBesideOtherRDB
	loadRDBBesideOtherLog
)

func (c choice) loadsLog() bool {
	return c == loadLog || c == loadNewerLog || c == loadLogBesideOtherRDB
}

// order is what the RDB file is to the AOF.
type order int

const (
	unordered order = iota
	rdbOlder
	rdbSame
	rdbNewer
)

// compareFiles uses the revisions of files that one server has written, and otherwise the rule for
// whose data wins.
func compareFiles(rdb, log *pb.DataPosition) order {
	if rdb.GetSeries() != 0 && rdb.GetSeries() == log.GetSeries() {
		return orderOf(rdb.Revision > log.Revision, rdb.Revision < log.Revision)
	}
	saved, logged := position.FromFiles(rdb), position.FromFiles(log)
	// The offset of data that has never been replicated does not move with its writes.
	comparable := saved.Exact && logged.Exact && position.ParseStamp(rdb.GetLineage()).Replicated
	verdict := position.Compare(logged.Position, saved.Position).Verdict
	switch {
	case !comparable:
		return unordered
	case verdict == position.Same:
		return rdbSame
	case position.Outranks(saved.Position, logged.Position):
		return rdbNewer
	case position.Outranks(logged.Position, saved.Position):
		return rdbOlder
	}
	return unordered
}

func orderOf(newer, older bool) order {
	switch {
	case newer:
		return rdbNewer
	case older:
		return rdbOlder
	}
	return rdbSame
}

// choose departs from what appendonly says only where the other files are known to be newer, and no
// operator has arranged that on purpose.
func choose(appendonly bool, rdb, log *pb.FileSummary) choice {
	if appendonly {
		return chooseWithLogOn(rdb, log)
	}
	return chooseWithLogOff(rdb, log)
}

func chooseWithLogOn(rdb, log *pb.FileSummary) choice {
	switch {
	case rdb.GetHasData() && !log.GetHasData():
		return loadRDBForUnusedLog
	case log == nil:
		return loadRDB
	case rdb == nil:
		return loadLog
	}
	relation := compareFiles(rdb.Position, log.Position)
	savedLater := rdb.ModifiedNs >= log.ModifiedNs
	// Our own revisions need no clock. An AOF without them, as an earlier release wrote it, may have
	// been cut on purpose since the save.
	knownNewer := relation == rdbNewer && (savedLater || rdb.Position.GetSeries() != 0 && log.Position.GetSeries() != 0)
	outlivedOldLog := relation == unordered && savedLater && rdb.Position.GetSeries() != 0 && log.Position.GetSeries() == 0 && sameLineage(rdb, log)
	switch {
	// An AOF that is behind a save made beside it has been cut or edited, as one does to undo a mistake.
	case !rdb.BesideLog && (knownNewer || outlivedOldLog):
		return loadNewerRDB
	case rdb.HasData && (relation == rdbNewer || relation == unordered && savedLater):
		return loadLogBesideOtherRDB
	}
	return loadLog
}

func chooseWithLogOff(rdb, log *pb.FileSummary) choice {
	switch {
	case !log.GetHasData():
		return loadRDB
	case rdb == nil:
		return loadRDBBesideOtherLog
	}
	relation := compareFiles(rdb.Position, log.Position)
	// Turning the AOF off and copying an older RDB file in is how one restores a backup.
	putBack := rdb.ModifiedNs > log.ModifiedNs || position.FromFiles(rdb.Position).Restored
	switch {
	case relation == rdbNewer || relation == rdbSame:
		return loadRDB
	case relation == rdbOlder && !putBack:
		return loadNewerLog
	}
	return loadRDBBesideOtherLog
}

func sameLineage(rdb, log *pb.FileSummary) bool {
	lineage := position.FromFiles(rdb.Position).Lineage
	return lineage != "" && lineage == position.FromFiles(log.Position).Lineage
}
