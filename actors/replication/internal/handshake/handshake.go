// Package handshake is a replica's opening conversation with its master, without sockets or clocks:
// a reply goes in, and the next command or the outcome comes out.
package handshake

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/actors/internal/quorum"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Reply is a status, an error or a bulk string from the master.
type Reply struct {
	Text   string
	Failed bool
}

// Step is what to do next: send Command, if any, then stop with Outcome or else pass the reply to Next.
type Step struct {
	Command []string
	// Outcome's stage is CONTINUE, FULL, REFUSED, UNELECTED or DOWN.
	Outcome *pb.LinkEvent
	// Note is for the log.
	Note string
}

// Handshake is one attempt.
type Handshake struct {
	attempt *pb.LinkConnect
	nowMs   int64
	// The commands still to send, the first of which awaits its reply.
	script []exchange
	own    position.Report
	// master is what the master has said of its data, if known. origin is its answer to capa lineage.
	master position.Report
	known  bool
	origin string
	// The master's quorum status, and whether the data held here is of another group or none.
	quorum   string
	stranger bool
}

type exchange struct {
	command []string
	// judge returns a step without a command to go on with the script.
	judge func(Reply) Step
}

// New plans a handshake and returns its first step.
func New(attempt *pb.LinkConnect, settings *pb.Settings, nowMs int64) (*Handshake, Step) {
	h, own := &Handshake{attempt: attempt, nowMs: nowMs}, settings.Replication
	h.own, _ = position.Parse(attempt.OwnPosition) // this process wrote it
	h.plan(judgePing, "PING")
	switch {
	case own.Masterauth != "" && own.Masteruser != "":
		h.plan(judgeAuth, "AUTH", own.Masteruser, own.Masterauth)
	case own.Masterauth != "":
		h.plan(judgeAuth, "AUTH", own.Masterauth)
	}
	h.plan(judgeOption("listening-port"), "REPLCONF", "listening-port", strconv.FormatInt(AnnouncedPort(settings), 10))
	if own.ReplicaAnnounceIp != "" {
		h.plan(judgeOption("ip-address"), "REPLCONF", "ip-address", own.ReplicaAnnounceIp)
	}
	if attempt.Quorum != "" {
		h.plan(h.judgeQuorum, "REPLCONF", "quorum", attempt.Quorum)
	}
	if attempt.Reclaims {
		h.plan(judgeOption("rdb-only"), "REPLCONF", "capa", position.ReclaimCapability, "rdb-only", "1")
	}
	h.plan(h.judgeCapabilities, "REPLCONF", "capa", "eof", "capa", "psync2", "capa", position.ReportCapability, "capa", position.Capability)
	return h, Step{Command: h.script[0].command}
}

// AnnouncedPort is where others are told to reach this server.
func AnnouncedPort(settings *pb.Settings) int64 {
	switch {
	case settings.Replication.ReplicaAnnouncePort != 0:
		return settings.Replication.ReplicaAnnouncePort
	case settings.Tls.Replication && settings.Tls.Port != 0:
		return settings.Tls.Port
	}
	return settings.Network.Port
}

func (h *Handshake) plan(judge func(Reply) Step, command ...string) {
	h.script = append(h.script, exchange{command, judge})
}

// Next takes the reply to the last command.
func (h *Handshake) Next(reply Reply) Step {
	step := h.script[0].judge(reply)
	h.script = h.script[1:]
	if step.Outcome == nil {
		step.Command = h.script[0].command
	}
	return step
}

func fail(format string, args ...any) Step {
	return Step{Outcome: &pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_DOWN, Reason: fmt.Sprintf(format, args...)}}
}

func (r Reply) failedWith(prefixes ...string) bool {
	for _, prefix := range prefixes {
		if r.Failed && strings.HasPrefix(r.Text, prefix) {
			return true
		}
	}
	return false
}

func judgePing(reply Reply) Step {
	if reply.Failed && !reply.failedWith("NOAUTH", "NOPERM", "ERR operation not permitted") {
		return fail("it answers PING with %s", shown(reply.Text))
	}
	return Step{}
}

func judgeAuth(reply Reply) Step {
	if reply.Failed {
		return fail("it does not accept masterauth and masteruser, and answers %s", shown(reply.Text))
	}
	return Step{}
}

func judgeOption(name string) func(Reply) Step {
	return func(reply Reply) Step {
		if reply.Failed {
			return Step{Note: fmt.Sprintf("The master does not take REPLCONF %s, and the sync goes on without: %s", name, shown(reply.Text))}
		}
		return Step{}
	}
}

// judgeQuorum spares the master a snapshot that would not be taken. The quorum actor has the last word.
func (h *Handshake) judgeQuorum(reply Reply) Step {
	own, _ := quorum.ParseStatus(h.attempt.Quorum) // this process wrote it
	var master quorum.Status
	if !reply.failedWith("ERR Unrecognized REPLCONF option") {
		var err error
		h.quorum = strings.TrimPrefix(reply.Text, "OK ")
		// Advice for the quorum actor may follow the status.
		status, _, _ := strings.Cut(h.quorum, " ")
		master, err = quorum.ParseStatus(status)
		if err != nil {
			return notNow(reply.Text)
		}
	}
	if quorum.Judge(own, master) != quorum.Acceptable {
		return Step{Outcome: &pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_UNELECTED, Quorum: h.quorum}}
	}
	h.stranger = own.Log.Group != master.Log.Group
	return Step{}
}

func (h *Handshake) judgeCapabilities(reply Reply) Step {
	if reply.failedWith("LOADING") {
		return notNow(reply.Text)
	}
	h.master, _, h.known = position.FromReply(reply.Text)
	if !h.known {
		// Even with nothing to guard yet, the master's run id is worth knowing for the next attempt.
		h.origin = reply.Text
		h.plan(h.judgeInfo, "INFO")
		return Step{}
	}
	if h.master.Loading {
		return notNow("LOADING")
	}
	// A master that has restarted goes by what its replicas say of themselves.
	option := "position"
	if h.refusal() != "" {
		option = "refuses"
	}
	h.plan(h.judgeGreeting, "REPLCONF", option, h.attempt.OwnPosition)
	return Step{}
}

func (h *Handshake) judgeGreeting(Reply) Step {
	if h.master.Standing != position.Leading && h.refusal() == "" {
		return notNow("it is not yet sure that its data is the group's latest")
	}
	return h.decide()
}

// valkeyRelease is the first whose snapshots hold fields that expire. A Valkey master that has such
// fields hangs up on a replica that does not claim it, and a later one keeps to its format.
const valkeyRelease = "9.0.0"

func (h *Handshake) judgeInfo(reply Reply) Step {
	if reply.Failed || strings.Contains(reply.Text, "valkey_version:") {
		h.plan(func(Reply) Step { return Step{} }, "REPLCONF", "version", valkeyRelease)
	}
	if !reply.Failed {
		h.master, _, h.known = position.FromInfo(reply.Text)
	}
	if !h.known && strings.Contains(reply.Text, "loading:1") {
		return notNow("LOADING")
	}
	var described bool
	h.master, described = h.master.WithOrigin(h.origin)
	h.known = h.known || described
	if h.known {
		return h.decide()
	}
	step := h.askForSync()
	if h.attempt.Trust != pb.Trust_TRUST_EXPLICIT && !h.own.Empty {
		step.Note = "The master gives no INFO, so this replica cannot check whose data it has. Allow masteruser +info there."
	}
	return step
}

func notNow(why string) Step { return fail("it cannot sync yet: %.200s", why) }

func (h *Handshake) refusal() string {
	trusts := map[pb.Trust]position.Trust{pb.Trust_TRUST_CONFIGURED: position.Configured, pb.Trust_TRUST_EXPLICIT: position.Explicit}
	return position.Consider(position.Offer{
		Own: h.own, Master: h.master, Trust: trusts[h.attempt.Trust], LastMaster: h.attempt.LastMaster, NowMs: h.nowMs,
	}).Refusal
}

// decide spares the master a snapshot that would not be taken.
func (h *Handshake) decide() Step {
	refusal := h.refusal()
	if refusal != "" {
		return Step{Outcome: &pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_REFUSED, Reason: refusal, MasterPosition: h.master.String()}}
	}
	return h.askForSync()
}

func (h *Handshake) askForSync() Step {
	id, next := h.attempt.ReplicationId, strconv.FormatInt(h.attempt.Offset+1, 10)
	switch {
	case id == "" || h.stranger:
		h.plan(h.judgePsync, "PSYNC", "?", "-1")
	case h.attempt.Failover:
		h.plan(h.judgePsync, "PSYNC", id, next, "FAILOVER")
	default:
		h.plan(h.judgePsync, "PSYNC", id, next)
	}
	return Step{}
}

func (h *Handshake) judgePsync(reply Reply) Step {
	status, latest, _ := strings.Cut(reply.Text, " position=")
	words := strings.Fields(status)
	outcome := &pb.LinkEvent{Quorum: h.quorum, MasterPosition: latest}
	if latest == "" && h.known {
		outcome.MasterPosition = h.master.String()
	}
	switch {
	case reply.failedWith("NOMASTERLINK", "LOADING", "TRYAGAIN"):
		return notNow(reply.Text)
	case reply.failedWith("ERR unknown command") && !h.attempt.Failover:
		// The snapshot's header is the reply, so there is none to judge.
		outcome.Stage = pb.LinkStage_LINK_STAGE_FULL
		return Step{Command: []string{"SYNC"}, Outcome: outcome, Note: "The master knows no PSYNC, so every sync with it is a full one."}
	case reply.Failed || len(words) == 0:
	case words[0] == "FULLRESYNC" && len(words) >= 3 && position.IsID(words[1]):
		offset, err := strconv.ParseUint(words[2], 10, 62)
		if err == nil {
			outcome.Stage, outcome.ReplicationId, outcome.Offset = pb.LinkStage_LINK_STAGE_FULL, words[1], int64(offset)
			return Step{Outcome: outcome}
		}
	case words[0] == "CONTINUE" && h.attempt.ReplicationId != "" && !h.stranger:
		outcome.Stage, outcome.ReplicationId = pb.LinkStage_LINK_STAGE_CONTINUE, h.attempt.ReplicationId
		if len(words) > 1 && position.IsID(words[1]) {
			outcome.ReplicationId = words[1]
		}
		return Step{Outcome: outcome}
	}
	return fail("it answers PSYNC with %s", shown(reply.Text))
}

// shown escapes a master's answer. It holds no user's data, so it goes without the double quotes that the log may hide.
func shown(answer string) string {
	quoted := fmt.Sprintf("%.200q", answer)
	return "'" + quoted[1:len(quoted)-1] + "'"
}
