package simulation

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/sim"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const serverPort = 6379

// session is a connection as the side that accepted it sees it.
type session struct {
	*sim.Conn
	reply      func(*pb.SentinelLinkEvent)
	subscribed bool
	waiting    bool
	backlog    [][]string
}

func (s *session) text(text string, items ...string) {
	s.reply(&pb.SentinelLinkEvent{Kind: pb.SentinelLinkEvent_KIND_REPLY, Text: text, Items: items})
}

// server models ours as a sentinel sees it, or with no node id Redis. A master takes a write every tick.
type server struct {
	*sim.Process
	group    *group
	ip, name string

	upstream, storedUpstream *server
	position.Position
	priority                                  int
	runs                                      int
	linkDownSince                             int64 // zero while the link is up
	startedAt                                 int64
	pausedUntil                               int64
	lagging                                   bool
	nodeID                                    string
	heardEpoch                                uint64
	promoted, trusting, loading, startedBlank bool
	diskFailing                               bool
	sessions                                  []*session
}

func (s *server) start() {
	s.Start()
	s.runs++
	s.startedAt = s.group.Now()
	s.upstream, s.sessions, s.pausedUntil, s.linkDownSince = s.storedUpstream, nil, 0, s.group.Now()
	s.promoted, s.trusting, s.heardEpoch = false, false, 0
	if s.upstream == nil {
		s.branch()
	}
	s.tick()
}

func (s *server) host() string { return cmp.Or(s.name, s.ip) }

func (s *server) randomID() string { return fmt.Sprintf("%040x", s.group.Rand.Uint64()) }

func (s *server) branch() {
	s.Position = s.Branched(s.randomID())
	if s.nodeID != "" && s.Lineage == "" {
		s.Lineage, s.Epoch, s.startedBlank = s.randomID(), 1, true
	}
}

func (s *server) becomeOf(lineage string) {
	s.Lineage, s.Branches, s.nodeID = lineage, nil, s.randomID()[24:]
	s.branch()
}

// wipe is the loss of its disk.
func (s *server) wipe() {
	s.Crash()
	s.Position, s.nodeID = position.Position{Empty: true}, s.randomID()[24:]
}

func (s *server) report() position.Report {
	report := position.Report{
		Position: s.Position, Node: s.nodeID, Replica: s.upstream != nil, Watched: true, Loading: s.loading, StartedBlank: s.startedBlank,
	}
	if s.promoted {
		report.OrphanedMs = 1
	}
	if s.upstream == nil && s.heardEpoch > s.Epoch {
		report.Standing = position.Superseded
	}
	return report
}

func (s *server) reaches(up *server) bool {
	return up != nil && up != s && up.Up() && !up.loading && !s.loading && s.group.network.Joined(s.Process, up.Process) && up.isSource()
}

func (s *server) refuses() bool {
	if s.nodeID == "" || s.trusting || s.linkDownSince == 0 || !s.reaches(s.upstream) {
		return false
	}
	return position.Consider(position.Offer{Own: s.report(), Master: s.upstream.report(), NowMs: s.group.Now()}).Refusal != ""
}

func (s *server) tick() {
	s.After(100, s.tick)
	up := s.upstream
	switch {
	case up == nil:
		if s.group.Now() >= s.pausedUntil && !s.loading && !s.startedBlank && s.heardEpoch <= s.Epoch {
			s.Offset++
			s.Written, s.Empty = s.Offset, false
		}
	case s.linkDownSince == 0 && s.Head() != up.Head():
		s.linkDownSince = s.group.Now()
	case s.reaches(up) && !s.refuses():
		if s.linkDownSince != 0 || !s.lagging {
			s.Position = up.Position
		}
		s.linkDownSince, s.trusting, s.startedBlank = 0, false, false
	case s.linkDownSince == 0:
		s.linkDownSince = s.group.Now()
	}
}

func (s *server) follow(next *server) {
	if next == nil && s.nodeID != "" && (s.upstream != nil || s.heardEpoch != 0) {
		s.Epoch, s.promoted = max(s.Epoch, s.heardEpoch)+1, true
	}
	if next == nil && s.upstream != nil {
		s.branch()
	}
	if next != s.upstream {
		s.upstream, s.linkDownSince = next, s.group.Now()
	}
	s.heardEpoch = 0
}

func (s *server) isSource() bool { return s.upstream == nil || s.linkDownSince == 0 }

func (s *server) accept(client *session) { s.sessions = append(s.sessions, client) }

func (s *server) execute(client *session, words []string) {
	switch words[0] {
	case "PING":
		client.text("PONG")
	case "INFO":
		client.text(s.info())
	case "SUBSCRIBE":
		client.subscribed = true
		client.text("", "subscribe", words[1], "1")
	case "PUBLISH":
		s.publish(words[1], words[2])
		client.text("1")
	case "SLAVEOF":
		if s.loading {
			s.group.violate("%s was re-pointed while it was loading", s.ip)
		}
		s.follow(s.group.serverAt(words[1]))
		client.text("OK")
	case "REPLCONF":
		if words[1] == "epoch-above" {
			s.heardEpoch, _ = strconv.ParseUint(words[2], 10, 64)
		} else {
			s.trusting = true
		}
		client.text("OK")
	case "CONFIG":
		s.storedUpstream = s.upstream
		client.text("OK")
	case "CLIENT":
		s.client(client, words)
		client.text("OK")
	default:
		panic("a server got " + words[0])
	}
}

func (s *server) publish(channel, text string) {
	s.sessions = slices.DeleteFunc(s.sessions, func(other *session) bool { return !other.Open() })
	for _, other := range s.sessions {
		if other.subscribed {
			other.text("", "message", channel, text)
		}
	}
}

func (s *server) askForHandover() {
	s.pausedUntil = terms.Never
	s.publish(terms.HandoverChannel, s.runID())
}

func (s *server) client(caller *session, words []string) {
	switch words[1] {
	case "PAUSE":
		ms, _ := strconv.ParseInt(words[2], 10, 64)
		s.pausedUntil = s.group.Now() + ms
	case "UNPAUSE":
		s.pausedUntil = 0
	case "KILL":
		for _, other := range s.sessions {
			if other != caller && other.subscribed == (words[3] == "pubsub") {
				other.Close()
			}
		}
	}
}

func (s *server) runID() string { return s.ip + "-" + strconv.Itoa(s.runs) }

func (s *server) info() string {
	var text strings.Builder
	text.WriteString("run_id:" + s.runID() + "\r\n")
	text.WriteString("master_replid:" + s.Head() + "\r\n")
	if s.nodeID != "" {
		text.WriteString("position:" + s.report().String() + "\r\nnode_id:" + s.nodeID + "\r\n")
	} else if len(s.Branches) > 1 {
		fmt.Fprintf(&text, "master_replid2:%s\r\nsecond_repl_offset:%d\r\n", s.Branches[1].ID, s.Branches[0].First+1)
	}
	fmt.Fprintf(&text, "master_repl_offset:%d\r\n", s.Offset)
	if s.loading {
		text.WriteString("loading:1\r\n")
	}
	if s.diskFailing {
		text.WriteString("disk_failing:1\r\n")
	}
	if s.upstream == nil {
		text.WriteString("role:master\r\n")
		for _, other := range s.group.servers {
			if other.Up() && other.upstream == s && other.linkDownSince == 0 {
				text.WriteString("slave0:ip=" + other.host() + ",port=6379\r\n")
			}
		}
		return text.String()
	}
	fmt.Fprintf(&text, "role:slave\r\nmaster_host:%s\r\nmaster_port:6379\r\nslave_repl_offset:%d\r\nslave_priority:%d\r\n", s.upstream.host(), s.Offset, s.priority)
	if s.refuses() {
		text.WriteString("master_sync_refused:lineage\r\n")
	}
	switch s.linkDownSince {
	case 0:
		text.WriteString("master_link_status:up\r\n")
	case s.startedAt:
		text.WriteString("master_link_down_since_seconds:-1\r\n")
	default:
		fmt.Fprintf(&text, "master_link_down_since_seconds:%d\r\n", (s.group.Now()-s.linkDownSince)/1000)
	}
	return text.String()
}
