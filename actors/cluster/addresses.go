package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"

	"github.com/understudy-db/understudy/actors/cluster/internal/core"
	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/nodetable"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const maxPort = 65535

func clientPort(settings *pb.Settings) int64 {
	if settings.Tls.Cluster {
		return settings.Tls.Port
	}
	return settings.Network.Port
}

func busPort(settings *pb.Settings) int64 {
	return cmp.Or(settings.Cluster.Port, clientPort(settings)+nodetable.BusOffset)
}

// checkPorts finds at start what gossip would only keep trying.
func (n *node) checkPorts() error {
	settings := n.settings
	switch {
	case clientPort(settings) == 0:
		return errors.New("a cluster node needs a port, or with tls-cluster a tls-port")
	case busPort(settings) > maxPort:
		return fmt.Errorf("port number too high: the cluster bus is %d above it, so use %d or less, or set cluster-port", nodetable.BusOffset, maxPort-nodetable.BusOffset)
	}
	err := nodetable.CheckAnnouncedIP(settings.Cluster)
	if err != nil {
		return err
	}
	for _, bind := range netconf.Binds(settings.Network.Bind) {
		listener, err := n.system.Network().Listen("tcp"+bind.Family, net.JoinHostPort(bind.Host, strconv.FormatInt(busPort(settings), 10)))
		if err == nil {
			_ = listener.Close()
		} else if errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("could not open the cluster bus: %w", err)
		}
	}
	return nil
}

func configOf(settings *pb.Settings) core.Config {
	own := settings.Cluster
	config := core.Config{
		TimeoutMs: own.NodeTimeout, ValidityFactor: own.ReplicaValidityFactor, MigrationBarrier: own.MigrationBarrier,
		BanMs:             max(1, own.BlacklistTtl*1000),
		ReplicationPingMs: settings.Replication.ReplPingReplicaPeriod * 1000,
		AllowMigration:    own.AllowReplicaMigration, FullCoverage: own.RequireFullCoverage, NoFailover: own.ReplicaNoFailover,
		IP: own.AnnounceIp, Port: cmp.Or(own.AnnouncePort, settings.Network.Port), TLSPort: cmp.Or(own.AnnounceTlsPort, settings.Tls.Port),
		BusPort: cmp.Or(own.AnnounceBusPort, busPort(settings)), Hostname: own.AnnounceHostname, Name: own.AnnounceHumanNodename,
	}
	if quorum.Enabled(settings) {
		// A voter that moved by itself would cost one shard a vote, and raise another's majority.
		config.Quorum, config.Reluctant, config.AllowMigration = true, settings.Replication.ReplicaPriority == 0, false
	}
	if settings.Tls.Cluster && own.AnnounceTlsPort == 0 && own.AnnouncePort != 0 {
		// Alone, cluster-announce-port stands for the port that the cluster uses.
		config.Port, config.TLSPort = settings.Network.Port, own.AnnouncePort
	}
	return config
}

// listening returns the addresses at which the node can be reached.
func (n *node) listening() (addresses []netip.Addr) {
	own := n.system.Network().Addresses()
	for _, bind := range netconf.Binds(n.settings.Network.Bind) {
		bound, err := netip.ParseAddr(bind.Host)
		if err == nil && !bound.IsUnspecified() {
			addresses = append(addresses, bound)
			continue
		}
		for _, ip := range own {
			if ip.Is4() == (bind.Family == "4") && !ip.IsLinkLocalUnicast() {
				addresses = append(addresses, ip)
			}
		}
	}
	return addresses
}

// ownAddress returns the address of this node that another, at peer, should use.
func (n *node) ownAddress(peer string) string {
	candidates := n.listening()
	to, err := netip.ParseAddr(peer)
	if err == nil {
		source, routed := n.system.Network().SourceFor(to)
		if routed && slices.Contains(candidates, source) {
			return source.String()
		}
	}
	for _, ip := range candidates {
		if ip.IsLoopback() == to.IsLoopback() && (!to.IsValid() || ip.Is4() == to.Is4()) {
			return ip.String()
		}
	}
	if len(candidates) == 0 {
		return ""
	}
	return candidates[0].String()
}

// checkOwnAddress replaces a remembered address that the node no longer has.
func (n *node) checkOwnAddress() {
	remembered := n.core.Myself().Ip
	if remembered == "" || n.settings.Cluster.AnnounceIp != "" {
		return
	}
	old, err := netip.ParseAddr(remembered)
	if err == nil && slices.Contains(n.listening(), old) {
		return
	}
	// The new address is most likely on the way to the old one.
	ip := n.ownAddress(remembered)
	n.system.Log().Info(fmt.Sprintf("This node's address has changed from %s to %s", remembered, ip))
	n.core.SetIP(ip)
}
