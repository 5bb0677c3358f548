package handshake

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/position"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

var ownID, otherID = strings.Repeat("a", 40), strings.Repeat("b", 40)

// converse plays replies, of which those that begin with "-" are errors.
func converse(attempt *pb.LinkConnect, replies ...string) (sent []string, outcome *pb.LinkEvent) {
	h, step := New(attempt, conf.Default(), 0)
	for ; ; replies = replies[1:] {
		if step.Command != nil {
			sent = append(sent, strings.Join(step.Command, " "))
		}
		if step.Outcome != nil || len(replies) == 0 {
			return sent, step.Outcome
		}
		text, failed := strings.CutPrefix(replies[0], "-")
		step = h.Next(Reply{text, failed})
	}
}

func TestConversations(t *testing.T) {
	own := position.Report{Position: position.Position{Lineage: ownID, Epoch: 2, Branches: []position.Branch{{ID: ownID}}, Offset: 9, Written: 9}, Watched: true}
	fresh := &pb.LinkConnect{OwnPosition: position.Report{Position: position.Position{Empty: true}}.String()}
	holder := &pb.LinkConnect{ReplicationId: ownID, Offset: 9, OwnPosition: own.String()}
	master := func(change func(*position.Report)) string {
		report := own
		change(&report)
		return position.Describe(report, "")
	}
	ahead := master(func(r *position.Report) { r.Offset, r.Written = 20, 20 })
	stale := master(func(r *position.Report) { r.Offset, r.Written = 5, 5 })
	asking := master(func(r *position.Report) { r.Standing = position.Asking })
	const full, resumed, refused, down = pb.LinkStage_LINK_STAGE_FULL, pb.LinkStage_LINK_STAGE_CONTINUE, pb.LinkStage_LINK_STAGE_REFUSED, pb.LinkStage_LINK_STAGE_DOWN
	for name, c := range map[string]struct {
		attempt  *pb.LinkConnect
		replies  []string
		lastSent string
		stage    pb.LinkStage
		id       string
	}{
		"first sync":          {fresh, []string{"PONG", "OK", "OK", "", "FULLRESYNC " + otherID + " 5"}, "PSYNC ? -1", full, otherID},
		"promoted Redis":      {holder, []string{"PONG", "OK", "OK", "role:master master_replid2:" + ownID, "CONTINUE " + otherID}, "PSYNC " + ownID + " 10", resumed, otherID},
		"master ahead":        {holder, []string{"PONG", "OK", ahead, "OK", "CONTINUE"}, "PSYNC " + ownID + " 10", resumed, ownID},
		"stale master":        {holder, []string{"PONG", "OK", stale, "OK"}, "REPLCONF refuses " + own.String(), refused, ""},
		"master still asking": {holder, []string{"PONG", "OK", asking, "OK"}, "REPLCONF position " + own.String(), down, ""},
		"INFO denied":         {holder, []string{"-NOPERM", "OK", "OK", "-NOPERM", "-ERR", "CONTINUE"}, "PSYNC " + ownID + " 10", resumed, ownID},
		"Valkey":              {fresh, []string{"PONG", "OK", "OK", "valkey_version:9.1.0"}, "REPLCONF version 9.0.0", pb.LinkStage_LINK_STAGE_UNSPECIFIED, ""},
		"blank Redis":         {holder, []string{"PONG", "OK", "OK", "role:master # Keyspace"}, "INFO", refused, ""},
		"loading Redis":       {holder, []string{"PONG", "OK", "OK", "loading:1\r\n# Keyspace"}, "INFO", down, ""},
		"no PSYNC":            {fresh, []string{"PONG", "-ERR", "-ERR", "", "-ERR unknown command 'PSYNC'"}, "SYNC", full, ""},
		"nothing to continue": {fresh, []string{"PONG", "OK", "OK", "", "CONTINUE"}, "PSYNC ? -1", down, ""},
		"bad offset":          {fresh, []string{"PONG", "OK", "OK", "", "FULLRESYNC " + otherID + " -5"}, "PSYNC ? -1", down, ""},
		"protected master":    {fresh, []string{"-DENIED"}, "PING", down, ""},
	} {
		sent, outcome := converse(c.attempt, c.replies...)
		if sent[len(sent)-1] != c.lastSent || outcome.GetStage() != c.stage || outcome.GetReplicationId() != c.id {
			t.Errorf("%s: sent %q, outcome %v", name, sent, outcome)
		}
	}
}

func FuzzAnyRepliesEndTheHandshake(f *testing.F) {
	f.Add("PONG", "OK origin=1 lineage= ids=,", "uptime_in_seconds:1", "FULLRESYNC x")
	f.Fuzz(func(t *testing.T, ping, capa, info, psync string) {
		if _, outcome := converse(&pb.LinkConnect{ReplicationId: ownID}, ping, "OK", capa, info, psync); outcome == nil {
			t.Error("no outcome")
		}
	})
}
