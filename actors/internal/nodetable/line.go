// Package nodetable writes and reads the text that describes a cluster's nodes: the reply of
// CLUSTER NODES, and the cluster's file.
package nodetable

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/slots"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// IDLength is the number of hexadecimal digits in the id of a node or a shard.
const IDLength = 40

// ValidID reports whether a text is such an id.
func ValidID(id string) bool {
	return len(id) == IDLength && !strings.ContainsFunc(id, func(digit rune) bool {
		return (digit < '0' || digit > '9') && (digit < 'a' || digit > 'f')
	})
}

// Valid reports whether a node that came from outside is well formed, and fits on a line.
func Valid(node *pb.ClusterNode) bool {
	const maxPort = 65535
	for _, port := range []int64{node.GetPort(), node.GetTlsPort(), node.GetBusPort()} {
		if port < 0 || port > maxPort {
			return false
		}
	}
	return ValidID(node.GetId()) && ValidID(node.ShardId) && slots.Ranges(node.Slots).Valid() &&
		(node.MasterId == "" || ValidID(node.MasterId) && node.MasterId != node.Id && len(node.Slots) == 0) &&
		(node.DataLineage == "" || ValidID(node.DataLineage)) && Plain(node.Ip) && Plain(node.Hostname) && Plain(node.Name) &&
		validVoter(node.Voter)
}

func validVoter(voter *pb.ShardVoter) bool {
	optionalID := func(id string) bool { return id == "" || quorum.IsID(id) }
	epoch := voter.GetEpoch()
	return optionalID(voter.GetId()) && optionalID(voter.GetGroup()) && epoch >= 0 && epoch < quorum.MaxEpoch && (epoch == 0 || voter.Group != "")
}

// Plain reports whether a text can stand among the fields of an address.
func Plain(text string) bool {
	return !strings.ContainsFunc(text, func(char rune) bool { return char <= ' ' || char == ',' })
}

// CheckAnnouncedIP refuses a cluster-announce-ip that would break a line.
func CheckAnnouncedIP(settings *pb.ClusterSettings) error {
	if !Plain(settings.AnnounceIp) {
		return errors.New("cluster-announce-ip may hold no space or comma")
	}
	return nil
}

// Line is one node's line.
type Line struct {
	*pb.ClusterMember
	Myself bool
	// Port is the one that the reader would connect to, and Epoch is the master's for a replica.
	Port  int64
	Epoch uint64
	// Extra follows the host name.
	Extra                string
	Migrating, Importing map[uint32]string
}

// Append adds the line, without its end.
func (l Line) Append(text []byte) []byte {
	node := l.Node
	text = fmt.Appendf(text, "%s %s:%d@%d", node.Id, node.Ip, l.Port, node.BusPort)
	if node.Hostname != "" || l.Extra != "" {
		text = append(text, ","+node.Hostname+l.Extra...)
	}
	master, link := "-", "disconnected"
	if node.MasterId != "" {
		master = node.MasterId
	}
	if l.Myself || l.ConnectedAtMs != 0 {
		link = "connected"
	}
	text = fmt.Appendf(text, " %s %s %d %d %d %s", l.flags(), master, l.PingSentMs, l.PongReceivedMs, l.Epoch, link)
	for first, last := range slots.Ranges(l.Slots).Spans() {
		text = fmt.Appendf(text, " %d", first)
		if last != first {
			text = fmt.Appendf(text, "-%d", last)
		}
	}
	if !l.Myself {
		return text
	}
	marked := slices.AppendSeq(slices.Collect(maps.Keys(l.Migrating)), maps.Keys(l.Importing))
	slices.Sort(marked)
	for _, slot := range slices.Compact(marked) {
		id := l.Migrating[slot]
		if id != "" {
			text = fmt.Appendf(text, " [%d->-%s]", slot, id)
		} else {
			text = fmt.Appendf(text, " [%d-<-%s]", slot, l.Importing[slot])
		}
	}
	return text
}

func (l Line) flags() string {
	if l.Handshake {
		return "handshake"
	}
	flags := "master"
	if l.Node.MasterId != "" {
		flags = "slave"
	}
	switch {
	case l.Myself:
		flags = "myself," + flags
	case l.Failed:
		flags += ",fail"
	case l.Suspected:
		flags += ",fail?"
	}
	if l.Node.NoFailover {
		flags += ",nofailover"
	}
	return flags
}
