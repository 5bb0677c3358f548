package core

import (
	"cmp"
	"net"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	peersPath    = tree.Replication + "/peers"
	peersVersion = 1
	// The most sentinels, and the most servers, that are remembered.
	maxKnownPeers = 32
	// A peer is forgotten once it has been away this long while the sentinels were there.
	forgetPeerAfter = 10 * time.Minute
	// A server that has run this long without a word from any sentinel is no longer watched.
	unwatchedAfter = time.Hour
)

// memory is whom a watched server asks after a restart. It is kept in a file beside the data, also
// by a server that keeps no data.
type memory struct {
	masterName         string
	sentinels, servers []*knownPeer
	// watched is set by a sentinel, or by a master that has heard from one.
	watched   bool
	watchedAt time.Duration
	// lostLineage is that of data which this server had, and came back without.
	lostLineage string

	// saved is what the file has, or is being given.
	saved   *pb.KnownPeers
	saving  bool
	retry   *timer
	failure string
}

type knownPeer struct {
	id, address string
	seenAt      time.Duration
}

// PeersFile returns the path of the file.
func PeersFile(settings *pb.Settings) string {
	return filepath.Join(settings.Process.Dir, settings.Persistence.Dbfilename+".peers")
}

func (m *memory) hasSentinels() bool { return len(m.sentinels) > 0 }

func (c *Core) watched() bool { return c.memory.watched || c.settings.Cluster.Enabled }

func (c *Core) recall(known *pb.KnownPeers) {
	if known == nil {
		return
	}
	m := &c.memory
	m.saved, m.masterName, m.lostLineage = known, known.MasterName, known.Lineage
	m.watched, m.watchedAt = !c.settings.Cluster.Enabled, c.now.Elapsed
	for _, peer := range known.Sentinels {
		m.sentinels = c.remember(m.sentinels, peer.Id, peer.Address)
	}
	for _, peer := range known.Servers {
		c.rememberServer(peer.Id, peer.Address)
	}
}

// remember notes where a peer is now, in place of where it was and of whoever was there.
func (c *Core) remember(peers []*knownPeer, id, address string) []*knownPeer {
	_, _, ok := splitAddress(address)
	if !ok {
		return peers
	}
	peers = slices.DeleteFunc(peers, func(p *knownPeer) bool { return p.address == address || id != "" && p.id == id })
	if len(peers) == maxKnownPeers {
		oldest := slices.MinFunc(peers, func(a, b *knownPeer) int { return cmp.Compare(a.seenAt, b.seenAt) })
		peers = slices.DeleteFunc(peers, func(p *knownPeer) bool { return p == oldest })
	}
	peers = append(peers, &knownPeer{id, address, c.now.Elapsed})
	slices.SortFunc(peers, func(a, b *knownPeer) int { return strings.Compare(a.address, b.address) })
	return peers
}

func splitAddress(address string) (host string, port int64, ok bool) {
	host, digits, err := net.SplitHostPort(address)
	port, isNumber := resp.ParseInt(digits)
	return host, port, err == nil && plausibleHost(host) && isNumber && port > 0 && port <= maxPort
}

func (c *Core) rememberServer(node, address string) {
	c.memory.servers = c.remember(c.memory.servers, node, address)
}

// rememberMaster also learns that the group is watched, which its sentinels say only seconds later.
func (c *Core) rememberMaster(master position.Report, address string) {
	c.rememberServer(master.Node, address)
	c.memory.lostLineage = ""
	if master.Watched && !master.Replica {
		c.noteWatched()
	}
}

func (c *Core) noteWatched() {
	c.memory.watched, c.memory.watchedAt = !c.settings.Cluster.Enabled, c.now.Elapsed
}

// helloHeard reads "ip,port,id,epoch,master name,master ip,master port,config epoch".
func (c *Core) helloHeard(text string) {
	fields := strings.Split(text, ",")
	if len(fields) != 8 || !position.IsID(fields[2]) || !utf8.ValidString(text) || c.settings.Cluster.Enabled {
		return
	}
	m := &c.memory
	m.masterName = fields[4]
	m.sentinels = c.remember(m.sentinels, fields[2], net.JoinHostPort(fields[0], fields[1]))
	c.sentinelReached()
}

// sentinelReached starts to count a master's writes, so that sentinels can tell its files' age.
func (c *Core) sentinelReached() {
	c.noteWatched()
	c.restart.confirmed, c.seek.reached = true, true
	if c.dataset.loaded && !c.isReplica() && c.voter == nil && c.restart.standing == position.Leading {
		c.ensureBacklog()
	}
}

func (c *Core) forgetAbsentPeers() {
	m := &c.memory
	for _, to := range c.replicas {
		if !to.snapshotOnly {
			c.rememberServer(to.node, to.address())
		}
	}
	if c.upstream.stage == connected {
		c.rememberServer(c.upstream.lastMaster, c.upstream.address())
	}
	// A server that is cut off must not forget those that it cannot reach.
	latest := m.watchedAt
	if !m.watched {
		latest = c.now.Elapsed
	}
	absent := func(p *knownPeer) bool { return latest-p.seenAt > forgetPeerAfter }
	m.servers = slices.DeleteFunc(m.servers, absent)
	m.sentinels = slices.DeleteFunc(m.sentinels, absent)
	if m.watched && c.since(m.watchedAt) > unwatchedAfter {
		c.notice("No sentinel has been heard for %v, so this server no longer counts as watched.", unwatchedAfter)
		m.watched, m.sentinels = false, nil
	}
}

// known returns what the file should have, or nil if there should be none.
func (c *Core) known() *pb.KnownPeers {
	m := &c.memory
	if !m.watched && (!c.settings.Cluster.Enabled || len(m.servers) == 0) {
		return nil
	}
	known := &pb.KnownPeers{Version: peersVersion, Lineage: c.dataset.position.Lineage, MasterName: m.masterName}
	if c.lostData() && !c.dataset.shared || known.Lineage == "" {
		known.Lineage = m.lostLineage
	}
	for _, peer := range m.sentinels {
		known.Sentinels = append(known.Sentinels, &pb.KnownPeer{Id: peer.id, Address: peer.address})
	}
	for _, peer := range m.servers {
		known.Servers = append(known.Servers, &pb.KnownPeer{Id: peer.id, Address: peer.address})
	}
	return known
}

// lostData reports whether this server came back without the data that it had.
func (c *Core) lostData() bool { return c.dataset.bornBlank && c.memory.lostLineage != "" }

func (c *Core) savePeers() {
	m := &c.memory
	if m.saving || m.retry.pending() || !c.dataset.loaded {
		return
	}
	known := c.known()
	if proto.Equal(known, m.saved) && m.failure == "" {
		return
	}
	m.saved, m.saving = known, true
	c.host.Send(peersPath, &pb.PeersSave{Path: PeersFile(c.settings), Peers: proto.CloneOf(known)})
}

func (c *Core) peersSaved(result *pb.PeersSaved) {
	const retryAfter = 10 * time.Second
	m := &c.memory
	if result.Error != "" && m.failure == "" {
		c.warn("Cannot note this server's peers, so after a restart it could not ask them whether its data is the latest: %s", result.Error)
	}
	m.saving, m.failure = false, result.Error
	if result.Error != "" {
		m.retry = c.after(retryAfter, func() {})
	}
}
