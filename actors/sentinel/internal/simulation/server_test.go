package simulation

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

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

// server models Redis as a sentinel sees it. A master takes a write every tick.
type server struct {
	*sim.Process
	group *group
	ip    string

	upstream, storedUpstream *server
	offset                   int64
	priority                 int
	runs                     int
	linkDownSince            int64 // zero while the link is up
	pausedUntil              int64
	lagging                  bool
	lineage, nodeID          string
	diskFailing              bool
	sessions                 []*session
}

func (s *server) start() {
	s.Start()
	s.runs++
	s.upstream, s.sessions, s.pausedUntil, s.linkDownSince = s.storedUpstream, nil, 0, s.group.Now()
	s.tick()
}

func (s *server) refuses() bool {
	return s.upstream != nil && s.upstream.Up() && s.offset > 0 && s.lineage != s.upstream.lineage
}

func (s *server) tick() {
	s.After(100, s.tick)
	switch up := s.upstream; {
	case up == nil:
		if s.group.Now() >= s.pausedUntil {
			s.offset++
		}
	case up != s && up.Up() && s.group.network.Joined(s.Process, up.Process) && up.isSource() && !s.refuses():
		if s.linkDownSince, s.lineage = 0, up.lineage; !s.lagging {
			s.offset = up.offset
		}
	case s.linkDownSince == 0:
		s.linkDownSince = s.group.Now()
	}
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
		if next := s.group.serverAt(words[1]); next != s.upstream {
			s.upstream, s.linkDownSince = next, s.group.Now()
			if next != nil && s.lineage == blankLineage {
				s.offset = 0
			}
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
	if s.lineage != "" {
		text.WriteString("lineage_id:" + s.lineage + "\r\nnode_id:" + s.nodeID + "\r\n")
	}
	if s.lineage != blankLineage {
		text.WriteString("db0:keys=1\r\n")
	}
	if s.diskFailing {
		text.WriteString("disk_failing:1\r\n")
	}
	if s.upstream == nil {
		text.WriteString("role:master\r\nmaster_repl_offset:" + strconv.FormatInt(s.offset, 10) + "\r\n")
		for _, other := range s.group.servers {
			if other.Up() && other.upstream == s && other.linkDownSince == 0 {
				text.WriteString("slave0:ip=" + other.ip + ",port=6379\r\n")
			}
		}
		return text.String()
	}
	fmt.Fprintf(&text, "role:slave\r\nmaster_host:%s\r\nmaster_port:6379\r\nslave_repl_offset:%d\r\nslave_priority:%d\r\n", s.upstream.ip, s.offset, s.priority)
	if s.refuses() {
		text.WriteString("master_sync_refused:lineage\r\n")
	}
	if s.linkDownSince == 0 {
		text.WriteString("master_link_status:up\r\n")
	} else {
		fmt.Fprintf(&text, "master_link_down_since_seconds:%d\r\n", (s.group.Now()-s.linkDownSince)/1000)
	}
	return text.String()
}
