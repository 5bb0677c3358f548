package choice

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// IsVoter reports whether a server is among the voters of a group with durability quorum.
func IsVoter(info *pb.SentinelServerInfo) bool {
	status, _ := quorum.ParseStatus(info.GetQuorumStatus()) // zero in any other mode
	return status.Log.Has(status.ID)
}

// IsWilling reports whether a voter may be elected. One that an operator has named may, whatever its priority.
func IsWilling(info *pb.SentinelServerInfo, named bool) bool {
	status, _ := quorum.ParseStatus(info.GetQuorumStatus()) // zero is not formed
	return status.Log.Formed() && !info.DiskFailing && (named || !info.Replica || info.Priority != 0)
}

// VotersCanElect reports whether the voters that answer could elect a master. The named server may be nil.
func (s Survey) VotersCanElect(named *pb.SentinelInstance) bool {
	var present []quorum.Status
	willing := map[string]bool{}
	for _, server := range append(slices.Clone(s.view.Replicas), s.view.Master) {
		status, err := quorum.ParseStatus(server.Info.GetQuorumStatus())
		answers := server.DownSince == 0 || server == s.view.Master && s.view.Unfitness != ""
		if err == nil && server.Connected && answers && !server.Info.DiskFailing {
			present = append(present, status)
			willing[status.ID] = IsWilling(server.Info, server == named)
		}
	}
	return quorum.CanElect(present, func(status quorum.Status) bool { return willing[status.ID] })
}
