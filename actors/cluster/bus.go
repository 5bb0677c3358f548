package cluster

import (
	"cmp"
	"net"
	"slices"
	"strconv"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/cluster/internal/core"
	"github.com/understudy-db/understudy/actors/cluster/internal/courier"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	// gossipLabel is part of the wire format.
	gossipLabel = "understudy-cluster"
	kinds       = int(pb.ClusterKind_CLUSTER_KIND_PUBLISH_ACK) + 1
	// firstRetryMs is when to look whether a publication needs sending again.
	firstRetryMs = 200
)

// bus is what the gossip actor has been told, and what has passed through it.
type bus struct {
	// Copies that never change, for sharing. A node that is alone has nobody to join.
	settings, lonely *pb.Settings
	config           *pb.GossipConfigure
	seeds            []string
	needsLogin       bool
	passwordHashes   [][]byte
	heardStatus      bool
	warned           bool

	dropped        pb.ClusterKind
	sent, received [kinds]int64
}

func (b *bus) init(settings *pb.Settings) {
	b.settings, b.lonely = settings, proto.CloneOf(settings)
	b.lonely.Network.GossipJoin = nil
}

// isOutdated reports whether the settings have changed since the gossip actor was last told.
func (b *bus) isOutdated() bool {
	return b.config.Settings != b.settings && b.config.Settings != b.lonely
}

func (b *bus) counts() (sent, received []int64) {
	return slices.Clone(b.sent[:]), slices.Clone(b.received[:])
}

// configureGossip keeps the bus no more open than the clients' port.
func (n *node) configureGossip() {
	b, settings, own := &n.bus, n.settings, n.core.Myself()
	secret, accepted := busSecrets(settings, b.passwordHashes)
	// Until the keyspace has said which passwords log in, requirepass may be a retired one.
	if secret != settings.Network.GossipKey && !b.heardStatus {
		return
	}
	guarded := secret != "" || settings.Tls.Cluster && settings.Tls.AuthClients == "yes"
	config := &pb.GossipConfigure{
		Owner: tree.Cluster, Label: gossipLabel, Node: own.Id, Settings: b.settings, Port: busPort(settings),
		Tls: settings.Tls.Cluster, AdvertiseIp: cmp.Or(own.Ip, "127.0.0.1"), AdvertisePort: own.BusPort, Secret: secret,
		AcceptedSecrets: accepted,
		LoopbackOnly:    !guarded && (settings.Security.ProtectedMode || b.needsLogin),
	}
	if n.core.Size() == 1 {
		config.Settings = b.lonely
	}
	old := b.config
	if old == nil || old.Settings != config.Settings || old.Node != config.Node || old.AdvertiseIp != config.AdvertiseIp ||
		old.AdvertisePort != config.AdvertisePort || old.LoopbackOnly != config.LoopbackOnly ||
		old.Secret != secret || !slices.Equal(old.AcceptedSecrets, accepted) {
		b.config = config
		n.system.SendTo(tree.Gossip, config)
	}
	exposed := !guarded && b.needsLogin
	if exposed != b.warned {
		b.warned = exposed
		if exposed {
			n.system.Log().Warn("Clients must log in, but the cluster bus has no secret, so it hears only loopback. Set the same gossip-key, requirepass or masterauth on every node.")
		}
	}
	seeds := n.core.Seeds()
	if !slices.Equal(seeds, b.seeds) {
		b.seeds = seeds
		n.system.SendTo(tree.Gossip, &pb.GossipSeeds{Addresses: seeds})
	}
}

func (n *node) sight(now int64, member *pb.GossipMember) {
	address := ""
	if member.Alive {
		address = net.JoinHostPort(member.Ip, strconv.FormatInt(member.Port, 10))
	}
	n.core.Sight(now, member.Node, address)
}

func (n *node) transmit(sends []core.Send) {
	var encoded *pb.ClusterMessage
	var payload []byte
	for _, send := range sends {
		if send.Message != encoded {
			var err error
			payload, err = proto.Marshal(send.Message)
			if err != nil {
				n.system.Log().Warn("A cluster message could not be encoded: " + err.Error())
				return
			}
			encoded = send.Message
		}
		n.bus.sent[send.Message.Kind]++
		n.system.SendTo(tree.Gossip, &pb.GossipSend{Node: send.Node, Address: send.Address, Payload: payload, Datagram: true})
	}
}

func (n *node) receive(now int64, received *pb.GossipReceived) {
	message := new(pb.ClusterMessage)
	if proto.Unmarshal(received.Payload, message) != nil || message.Kind < 0 || int(message.Kind) >= kinds || message.Sender != received.Node {
		return
	}
	n.bus.received[message.Kind]++
	if message.Kind == n.bus.dropped {
		return
	}
	switch message.Kind {
	case pb.ClusterKind_CLUSTER_KIND_PUBLISH:
		n.deliver(message)
	case pb.ClusterKind_CLUSTER_KIND_PUBLISH_ACK:
		n.courier.Acknowledged(now, message.Sender, message.Batch)
	default:
		n.core.Receive(now, message)
	}
}

func (n *node) publish(now int64, publication *pb.ClusterPublication) {
	n.courier.Publish(now, publication, n.core.Audience(publication.Shard))
	if n.retryAt == 0 {
		n.retryAt = now + firstRetryMs
	}
}

func (n *node) sendBatch(to string, batch *pb.ClusterBatch) {
	n.sendTo(to, pb.ClusterKind_CLUSTER_KIND_PUBLISH, batch)
}

func (n *node) sendTo(id string, kind pb.ClusterKind, batch *pb.ClusterBatch) {
	address, _, _ := n.core.Route(id)
	n.transmit([]core.Send{{Node: id, Address: address, Message: &pb.ClusterMessage{Kind: kind, Sender: n.core.Myself().Id, Batch: batch}}})
}

// deliver leaves a batch unacknowledged while the keyspace is behind, so the sender holds it.
func (n *node) deliver(message *pb.ClusterMessage) {
	_, known, _ := n.core.Route(message.Sender)
	if !known || n.unreadBytes > courier.MaxQueuedBytes {
		return
	}
	publications, receipt := n.courier.Receive(message.Sender, message.Batch)
	n.sendTo(message.Sender, pb.ClusterKind_CLUSTER_KIND_PUBLISH_ACK, receipt)
	for _, publication := range publications {
		const overheadBytes = 128
		n.unreadBytes += len(publication.Channel) + len(publication.Message) + overheadBytes
		n.system.SendTo(tree.Keyspace, publication)
	}
}
