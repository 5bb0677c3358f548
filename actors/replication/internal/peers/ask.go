package peers

import (
	"cmp"
	"context"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/netconf"
	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/replication/internal/handshake"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// patience bounds connecting, and each reply.
const patience = time.Second

func (p *peers) ask(settings *pb.Settings, question *pb.PeerQuestion) *pb.PeerAnswer {
	answer := &pb.PeerAnswer{Address: question.Address, Sentinel: question.MasterName != ""}
	dialer := netconf.Dialer{Network: p.system.Network(), Timeout: patience, SourceAddress: settings.Network.BindSourceAddr}
	var err error
	if settings.Tls.Replication {
		dialer.TLS, err = netconf.ClientTLS(settings.Tls, settings.Process.Dir)
	}
	if err != nil {
		return answer
	}
	conn, err := dialer.Dial(p.ctx, question.Address)
	if err != nil {
		return answer
	}
	defer conn.Close()
	defer context.AfterFunc(p.ctx, func() { _ = conn.Close() })()

	peer := conversation{resp.NewClient(conn, patience), settings.Replication, handshake.AnnouncedPort(settings)}
	if answer.Sentinel {
		peer.askSentinel(question, answer)
	} else {
		peer.askServer(answer)
	}
	return answer
}

type conversation struct {
	client   *resp.Client
	settings *pb.ReplicationSettings
	ownPort  int64
}

// do logs in only when it is asked to, as a replica would with its master.
func (c conversation) do(command ...string) (resp.Value, error) {
	reply, err := c.client.Do(command...)
	needsLogin := failedWith(reply, "NOAUTH") || failedWith(reply, "NOPERM")
	if !needsLogin || c.settings.Masterauth == "" {
		return reply, err
	}
	login := []string{"AUTH", c.settings.Masterauth}
	if c.settings.Masteruser != "" {
		login = []string{"AUTH", c.settings.Masteruser, c.settings.Masterauth}
	}
	_, _ = c.client.Do(login...) // a refusal shows in the next reply
	return c.client.Do(command...)
}

func failedWith(reply resp.Value, code string) bool {
	return reply.Err() != nil && strings.HasPrefix(reply.Text, code)
}

// askServer leaves one that lets nobody in unanswered: it says where it stands when it connects.
func (c conversation) askServer(answer *pb.PeerAnswer) {
	reply, err := c.do("REPLCONF", "capa", position.ReportCapability, "capa", position.Capability)
	answer.Loading = failedWith(reply, "LOADING")
	if err != nil {
		return
	}
	report, master, known := position.FromReply(reply.Text)
	if !known {
		info, err := c.do("INFO")
		if err != nil {
			return
		}
		report, master, known = position.FromInfo(info.Text)
		report, _ = report.WithOrigin(reply.Text)
		answer.Loading = !known && strings.Contains(info.Text, "loading:1")
	}
	answer.Answered, answer.Master = !answer.Loading, master
	if known {
		answer.Position = report.String()
	}
}

func (c conversation) askSentinel(question *pb.PeerQuestion, answer *pb.PeerAnswer) {
	reply, err := c.do("SENTINEL", "MASTER", question.MasterName)
	if err != nil {
		return
	}
	fields := map[string]string{}
	for pair := range slices.Chunk(reply.Items, 2) {
		fields[pair[0].Text] = pair[len(pair)-1].Text
	}
	answer.Answered = true
	answer.Master = net.JoinHostPort(fields["ip"], fields["port"])
	answer.Position = fields["position"]
	if question.Introduces && strings.Contains(fields["flags"], "s_down") {
		localIP, _, _ := net.SplitHostPort(c.client.Conn.LocalAddr().String())
		host := cmp.Or(c.settings.ReplicaAnnounceIp, localIP)
		// Redis's sentinels refuse it, and nothing more can be done for them.
		_, _ = c.do("SENTINEL", "MEET", question.MasterName, host, strconv.FormatInt(c.ownPort, 10))
	}
}
