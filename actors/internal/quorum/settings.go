package quorum

import (
	"errors"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Enabled reports whether a server is in quorum mode.
func Enabled(s *pb.Settings) bool { return s.Replication.Durability == "quorum" }

// CheckSettings says why a server in quorum mode could not keep its promise.
func CheckSettings(s *pb.Settings) error {
	switch {
	case !Enabled(s):
		return nil
	case !s.Persistence.Appendonly:
		return errors.New("durability quorum needs appendonly yes, since a write commits when a majority has it in the AOF")
	case !s.Replication.ReplicaReadOnly:
		return errors.New("durability quorum needs replica-read-only yes, since a promotion would keep a replica's own writes")
	}
	return nil
}
