package gossip

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	streamTimeout    = 3 * time.Second
	maxPayloadBytes  = 1 << 20
	maxDatagramBytes = 1100
	outboxLength     = 4096
	outboxLifetime   = 30 * time.Second
)

// session is one run of memberlist. Its methods for the library run on the library's goroutines.
type session struct {
	system      *tree.System
	node, owner string
	address     string
	list        *memberlist.Memberlist
	keyring     *memberlist.Keyring // nil without a secret
	transport   *transport
	tunnels     *tunnels
	outboxes    map[destination]*outbox // the actor's alone

	mu      sync.Mutex
	meta    []byte
	routes  map[string]string
	members map[string]*pb.GossipMember
}

type destination struct {
	node, ip string
	port     int64
}

// outbox holds what waits for a connection to one destination.
type outbox struct {
	payloads chan *pb.GossipSend
	usedAt   time.Time
}

func startSession(system *tree.System, config *pb.GossipConfigure, seeds []string) (*session, error) {
	if len(config.Meta) > memberlist.MetaMaxSize {
		return nil, fmt.Errorf("its metadata is longer than %d bytes", memberlist.MetaMaxSize)
	}
	options := memberlist.DefaultLANConfig()
	carrier, err := openTransport(system.Log(), system.Network(), config, seeds)
	if err != nil {
		return nil, err
	}
	s := &session{
		system: system, node: config.Node, owner: config.Owner, address: carrier.advertised.String(),
		transport: carrier, tunnels: newTunnels(system, carrier), outboxes: map[destination]*outbox{},
		meta: config.Meta, members: map[string]*pb.GossipMember{},
	}
	options.Name, options.Label = config.Node, config.Label
	options.Transport, options.Delegate, options.Events = carrier, s, s
	options.TCPTimeout = streamTimeout
	options.DeadNodeReclaimTime = time.Millisecond
	options.EnableCompression = false
	options.Logger = log.New(libraryLog{system}, "", 0)
	if config.Secret != "" {
		s.keyring, err = newKeyring(config)
		options.Keyring = s.keyring
	}
	if err == nil {
		s.list, err = memberlist.Create(options)
	}
	if err != nil {
		_ = carrier.Shutdown()
		return nil, err
	}
	return s, nil
}

func (s *session) stop() {
	_ = s.list.Shutdown() // never fails
	s.tunnels.closeAll()
	for _, box := range s.outboxes {
		close(box.payloads)
	}
}

// join blocks, on DNS too, so it has a goroutine of its own.
func (s *session) join(address string) {
	result := &pb.GossipJoined{Address: address}
	targets, err := s.lookUp(s.transport.lifetime, address)
	if err == nil {
		_, err = s.list.Join(targets)
	}
	if err != nil {
		result.Error = strings.Join(strings.Fields(err.Error()), " ")
	}
	s.system.SendTo(tree.Gossip, result)
}

// lookUp gives every address of a name, so that one name can stand for a whole group.
func (s *session) lookUp(ctx context.Context, address string) ([]string, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*streamTimeout)
	defer cancel()
	ips, err := s.system.Network().Lookup(ctx, host)
	var targets []string
	for _, ip := range ips {
		targets = append(targets, net.JoinHostPort(ip.String(), port))
	}
	return targets, err
}

func (s *session) setMeta(meta []byte) {
	if len(meta) > memberlist.MetaMaxSize {
		s.system.Log().Warn("Gossip keeps its old metadata, since the new is longer than " + strconv.Itoa(memberlist.MetaMaxSize) + " bytes")
		return
	}
	s.mu.Lock()
	s.meta = meta
	s.mu.Unlock()
	// The update spreads whether or not the wait for it times out.
	go func() { _ = s.list.UpdateNode(streamTimeout) }()
}

func (s *session) member(node string) *pb.GossipMember {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.members[node]
}

// send never blocks. What does not fit in a slow member's outbox is lost, as on a network.
func (s *session) send(member *pb.GossipMember, message *pb.GossipSend) {
	if len(message.Payload) > maxPayloadBytes {
		s.system.Log().Warn(fmt.Sprintf("Gossip dropped a message of %d bytes, which is over its limit", len(message.Payload)))
		return
	}
	to := &memberlist.Node{Name: member.Node, Addr: net.ParseIP(member.Ip), Port: uint16(member.Port)}
	// Over TLS a datagram rides a connection that stays open, which saves a handshake.
	if (message.Datagram || s.transport.overTLS()) && len(message.Payload) <= maxDatagramBytes {
		_ = s.list.SendBestEffort(to, s.seal(to, message))
		return
	}
	where := destination{member.Node, member.Ip, member.Port}
	box := s.outboxes[where]
	if box == nil {
		box = &outbox{payloads: make(chan *pb.GossipSend, outboxLength)}
		s.outboxes[where] = box
		go s.drain(to, box.payloads)
	}
	box.usedAt = time.Now()
	select {
	case box.payloads <- message:
	default:
	}
}

func (s *session) seal(to *memberlist.Node, messages ...*pb.GossipSend) []byte {
	envelope := &pb.GossipEnvelope{From: s.node, To: to.Name}
	for _, message := range messages {
		envelope.Payloads = append(envelope.Payloads, message.Payload)
		envelope.Topics = append(envelope.Topics, message.Topic)
	}
	// Only a name that is not UTF-8 fails, and an empty envelope is ignored.
	data, _ := proto.Marshal(envelope)
	return data
}

// drain sends all that has queued in one envelope, since the library dials for each.
func (s *session) drain(to *memberlist.Node, queue chan *pb.GossipSend) {
	for next := range queue {
		payloads := []*pb.GossipSend{next}
		for size := len(next.Payload); len(queue) > 0 && size < maxPayloadBytes; size += len(next.Payload) {
			next = <-queue
			payloads = append(payloads, next)
		}
		if s.list.SendReliable(to, s.seal(to, payloads...)) == nil {
			continue
		}
		// What queued behind a failed dial is stale by now.
		for range len(queue) {
			<-queue
		}
	}
}

func (s *session) closeIdleOutboxes() {
	for where, box := range s.outboxes {
		if time.Since(box.usedAt) > outboxLifetime {
			close(box.payloads)
			delete(s.outboxes, where)
		}
	}
}

func (s *session) NodeMeta(int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meta
}

func (s *session) NotifyMsg(data []byte) {
	var envelope pb.GossipEnvelope
	if proto.Unmarshal(data, &envelope) != nil || envelope.To != s.node && envelope.To != "" {
		return
	}
	s.mu.Lock()
	routes := s.routes
	s.mu.Unlock()
	for i, payload := range envelope.Payloads {
		receiver := s.owner
		if i < len(envelope.Topics) {
			receiver = cmp.Or(routes[envelope.Topics[i]], s.owner)
		}
		s.system.SendTo(receiver, &pb.GossipReceived{Node: envelope.From, Payload: payload})
	}
}

// setRoutes takes a table that is never changed afterwards.
func (s *session) setRoutes(routes map[string]string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.routes = routes
}

func (*session) GetBroadcasts(int, int) [][]byte { return nil }
func (*session) LocalState(bool) []byte          { return nil }
func (*session) MergeRemoteState([]byte, bool)   {}

func (s *session) NotifyJoin(node *memberlist.Node)   { s.note(node, true) }
func (s *session) NotifyUpdate(node *memberlist.Node) { s.note(node, true) }
func (s *session) NotifyLeave(node *memberlist.Node)  { s.note(node, false) }

func (s *session) note(node *memberlist.Node, alive bool) {
	if node.Name == s.node {
		return
	}
	s.mu.Lock()
	delete(s.members, node.Name)
	if alive {
		s.members[node.Name] = &pb.GossipMember{
			Node: node.Name, Ip: node.Addr.String(), Port: int64(node.Port), Meta: slices.Clone(node.Meta), Alive: true,
		}
	}
	s.mu.Unlock()
	s.system.SendTo(tree.Gossip, &pb.GossipMember{Node: node.Name})
}

// libraryLog keeps memberlist's chatter, which any stranger can provoke, below the default level.
type libraryLog struct{ system *tree.System }

func (l libraryLog) Write(line []byte) (int, error) {
	text := strings.TrimSpace(string(line))
	if !strings.HasPrefix(text, "[DEBUG]") {
		logVerbose(l.system, text)
	}
	return len(line), nil
}

func logVerbose(system *tree.System, text string) {
	system.Log().Log(context.Background(), tree.LevelVerbose, text)
}
