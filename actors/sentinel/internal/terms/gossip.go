package terms

import (
	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// MonitorTopic is the gossip topic of a master's hellos and reports. It is part of the wire format.
func MonitorTopic(master string) string { return "monitor:" + master }

// ElectionTopic is the gossip topic of a master's elections. It is part of the wire format.
func ElectionTopic(master string) string { return "election:" + master }

// Encode addresses a message to the actor that acts on it in the other sentinel.
func Encode(message *pb.SentinelMessage) *pb.GossipSend {
	topic := MonitorTopic(message.Master)
	if message.GetAsk().GetCandidate() != "" || message.GetReport().GetAskedEpoch() != 0 || message.GetClaim() != nil {
		topic = ElectionTopic(message.Master)
	}
	// Only text that is not UTF-8 fails, and an empty payload is ignored.
	payload, _ := proto.Marshal(message)
	// Never as a datagram: a firewall made for Redis lets only TCP through.
	return &pb.GossipSend{Node: message.To, Topic: topic, Payload: payload}
}

// Decode reads a peer's message, or returns nil. The sender is whom the envelope names.
func Decode(received *pb.GossipReceived) *pb.SentinelMessage {
	message := &pb.SentinelMessage{}
	err := proto.Unmarshal(received.Payload, message)
	if err != nil || !IsID(received.Node) {
		return nil
	}
	message.From, message.Request = received.Node, 0
	return message
}

// ValidVote reports whether a peer's vote, which may be absent, can be stored and repeated.
func ValidVote(vote *pb.SentinelVote) bool {
	return ValidEpoch(vote.GetEpoch()) && (vote.GetLeader() == "" || IsID(vote.Leader))
}
