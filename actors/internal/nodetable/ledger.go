package nodetable

import (
	"fmt"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// What a master's record says of its ledger of slots. Each is followed by the master's id.
const (
	revisionPrefix  = "ledger."
	floorPrefix     = "floor."
	movingPrefix    = "moving."
	importingPrefix = "importing."
)

func appendLedgerVars(text []byte, node *pb.ClusterNode) []byte {
	if node.LedgerRevision != 0 {
		text = fmt.Appendf(text, " %s%s %d", revisionPrefix, node.Id, node.LedgerRevision)
	}
	if node.LedgerFloor != 0 {
		text = fmt.Appendf(text, " %s%s %d", floorPrefix, node.Id, node.LedgerFloor)
	}
	if node.Moving {
		text = fmt.Appendf(text, " %s%s 1", movingPrefix, node.Id)
	}
	if node.Importing {
		text = fmt.Appendf(text, " %s%s 1", importingPrefix, node.Id)
	}
	return text
}

func readLedgerVars(node *pb.ClusterNode, vars map[string]uint64) {
	node.LedgerRevision, node.LedgerFloor = vars[revisionPrefix+node.Id], vars[floorPrefix+node.Id]
	node.Moving, node.Importing = vars[movingPrefix+node.Id] != 0, vars[importingPrefix+node.Id] != 0
}
