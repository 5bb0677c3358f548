// Package handshake is a replica's opening conversation with its master, without sockets or clocks:
// a reply goes in, and the next command or the outcome comes out.
package handshake

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/lineage"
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
	master *pb.DatasetOrigin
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
	h.plan(judgePing, "PING")
	switch {
	case own.Masterauth != "" && own.Masteruser != "":
		h.plan(judgeAuth, "AUTH", own.Masteruser, own.Masterauth)
	case own.Masterauth != "":
		h.plan(judgeAuth, "AUTH", own.Masterauth)
	}
	h.plan(judgeOption("listening-port"), "REPLCONF", "listening-port", strconv.FormatInt(announcedPort(settings), 10))
	if own.ReplicaAnnounceIp != "" {
		h.plan(judgeOption("ip-address"), "REPLCONF", "ip-address", own.ReplicaAnnounceIp)
	}
	if attempt.Quorum != "" {
		h.plan(h.judgeQuorum, "REPLCONF", "quorum", attempt.Quorum)
	}
	h.plan(h.judgeCapabilities, "REPLCONF", "capa", "eof", "capa", "psync2", "capa", lineage.Capability)
	return h, Step{Command: h.script[0].command}
}

func announcedPort(settings *pb.Settings) int64 {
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
	if h.script = h.script[1:]; step.Outcome == nil {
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
		return fail("Error reply to PING from master: '-%s'", reply.Text)
	}
	return Step{Note: "Master replied to PING, replication can continue..."}
}

func judgeAuth(reply Reply) Step {
	if reply.Failed {
		return fail("Unable to AUTH to MASTER: -%s", reply.Text)
	}
	return Step{}
}

func judgeOption(name string) func(Reply) Step {
	return func(reply Reply) Step {
		if reply.Failed {
			return Step{Note: fmt.Sprintf("(Non critical) Master does not understand REPLCONF %s: -%s", name, reply.Text)}
		}
		return Step{}
	}
}

// judgeQuorum spares the master a snapshot that would not be taken. The keyspace has the last word.
func (h *Handshake) judgeQuorum(reply Reply) Step {
	own, _ := quorum.ParseStatus(h.attempt.Quorum) // this process wrote it
	var master quorum.Status
	if !reply.failedWith("ERR Unrecognized REPLCONF option") {
		var err error
		h.quorum = strings.TrimPrefix(reply.Text, "OK ")
		if master, err = quorum.ParseStatus(h.quorum); err != nil {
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
	// Even with nothing to guard yet, the master's run id is worth knowing for the next attempt.
	if h.master = lineage.FromReply(reply.Text); h.master == nil {
		h.plan(h.judgeInfo, "INFO")
		return Step{}
	}
	return h.askForSync()
}

func (h *Handshake) judgeInfo(reply Reply) Step {
	if reply.Failed {
		step := h.askForSync()
		if lineage.Guards(h.attempt) {
			step.Note = "The lineage guard cannot check this master, which refuses INFO. " + step.Note
		}
		return step
	}
	if h.master = lineage.FromInfo(reply.Text); h.master == nil {
		return notNow("LOADING")
	}
	return h.askForSync()
}

func notNow(why string) Step {
	return fail("Master is currently unable to PSYNC but should be in the future: -%s", why)
}

func (h *Handshake) askForSync() Step {
	if h.master != nil {
		if why := lineage.Objection(h.attempt, h.master, h.nowMs); why != "" {
			return Step{Outcome: &pb.LinkEvent{Stage: pb.LinkStage_LINK_STAGE_REFUSED, Reason: why}}
		}
	}
	id, next := h.attempt.ReplicationId, strconv.FormatInt(h.attempt.Offset+1, 10)
	switch {
	case id == "" || h.stranger:
		h.plan(h.judgePsync, "PSYNC", "?", "-1")
		return Step{Note: "Partial resynchronization not possible (no cached master)"}
	case h.attempt.Failover:
		h.plan(h.judgePsync, "PSYNC", id, next, "FAILOVER")
	default:
		h.plan(h.judgePsync, "PSYNC", id, next)
	}
	return Step{Note: fmt.Sprintf("Trying a partial resynchronization (request %s:%s).", id, next)}
}

func (h *Handshake) judgePsync(reply Reply) Step {
	words := strings.Fields(reply.Text)
	outcome := &pb.LinkEvent{Master: h.master, Quorum: h.quorum}
	switch {
	case reply.failedWith("NOMASTERLINK", "LOADING", "TRYAGAIN"):
		return notNow(reply.Text)
	case reply.failedWith("ERR unknown command") && !h.attempt.Failover:
		// The snapshot's header is the reply, so there is none to judge.
		outcome.Stage = pb.LinkStage_LINK_STAGE_FULL
		return Step{Command: []string{"SYNC"}, Outcome: outcome, Note: "Master does not support PSYNC. Retrying with SYNC..."}
	case reply.Failed || len(words) == 0:
	case words[0] == "FULLRESYNC" && len(words) >= 3 && len(words[1]) == lineage.Length:
		if offset, err := strconv.ParseInt(words[2], 10, 63); err == nil && offset >= 0 {
			outcome.Stage, outcome.ReplicationId, outcome.Offset = pb.LinkStage_LINK_STAGE_FULL, words[1], offset
			return Step{Outcome: outcome, Note: fmt.Sprintf("Full resync from master: %s:%d", words[1], offset)}
		}
	case words[0] == "CONTINUE" && h.attempt.ReplicationId != "" && !h.stranger:
		outcome.Stage, outcome.ReplicationId = pb.LinkStage_LINK_STAGE_CONTINUE, h.attempt.ReplicationId
		if len(words) > 1 && len(words[1]) == lineage.Length {
			outcome.ReplicationId = words[1]
		}
		return Step{Outcome: outcome, Note: "Successful partial resynchronization with master."}
	}
	return fail("Unexpected reply to PSYNC from master: %.200s", reply.Text)
}
