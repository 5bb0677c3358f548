package replication

import (
	"crypto/rand"
	"encoding/hex"
	"slices"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors/internal/lineage"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	nodeIDLength      = 16
	maxFormerLineages = 4
	stampVersion      = "1"
)

func randomID() string {
	var id [lineage.Length / 2]byte
	_, _ = rand.Read(id[:]) // never fails
	return hex.EncodeToString(id[:])
}

// history names the stream that the data has followed. The offset is that of Effects.Stream.
type history struct {
	id string
	// The stream was called previousID up to previousEnd.
	previousID  string
	previousEnd int64
}

func (h *history) renew() { *h = history{id: randomID()} }

func (h *history) branch(id string, at int64) { *h = history{id, h.id, at} }

func (h *history) includes(id string, offset int64) bool {
	return strings.EqualFold(id, h.id) || h.previousID != "" && strings.EqualFold(id, h.previousID) && offset <= h.previousEnd
}

// identity says which dataset this is and whose copy.
type identity struct {
	node string
	// lineage is empty on a replica whose data came from a server that keeps none.
	lineage string
	former  []string
	// The lineage was made by this process: for an empty dataset, or for data that had none.
	bornBlank, adopted bool
	// When a promoted replica last heard from its master, in Unix time.
	orphanedAtMs int64
	// This data has been on more than one server.
	replicated bool
	// entry is the quorum entry in force, as text.
	entry string
	// stamp is what the data files keep of all this.
	stamp string
	// The next position is for a replica's snapshot, which may become that replica's own file and so
	// must not name this node.
	anonymous bool
}

func (id *identity) stampAs(node string) string {
	spread := "s"
	if id.replicated {
		spread = "r"
	}
	return strings.TrimSuffix(strings.Join([]string{stampVersion, id.lineage, node, spread, id.entry}, ":"), ":")
}

func (id *identity) restore(stamp string) {
	fields := strings.Split(stamp, ":")
	if len(fields) < 4 || fields[0] != stampVersion {
		return
	}
	if lineage.Valid(fields[1]) {
		id.lineage = fields[1]
	}
	if len(fields[2]) == nodeIDLength {
		id.node = fields[2]
	}
	id.replicated = fields[3] == "r"
}

func (id *identity) inherit(next string) {
	if next == id.lineage {
		return
	}
	if id.lineage != "" {
		id.former = slices.Insert(id.former[:min(len(id.former), maxFormerLineages-1)], 0, id.lineage)
	}
	id.lineage, id.bornBlank, id.adopted, id.orphanedAtMs = next, false, false, 0
}

// ensureLineage gives a master's data a lineage if it has none.
func (r *Replication) ensureLineage() {
	id := &r.identity
	if id.lineage != "" {
		return
	}
	id.adopted = r.e.KeyCount() > 0 || r.stream.recorded
	if id.bornBlank = !id.adopted; id.bornBlank {
		id.lineage = lineage.New(r.e.NowMs(), randomID())
	} else {
		id.lineage = lineage.New(0, randomID())
	}
}

func (r *Replication) origin() *pb.DatasetOrigin {
	id, nowMs := &r.identity, r.e.NowMs()
	origin := &pb.DatasetOrigin{
		Lineage: id.lineage, FormerLineages: slices.Clone(id.former), Adopted: id.adopted, Instance: id.node,
		ReplicationIds: []string{r.history.id}, Empty: r.e.KeyCount() == 0,
		StartedBlank: id.bornBlank && lineage.Age(id.lineage, nowMs) < lineage.BlankFor,
	}
	if r.history.previousID != "" {
		origin.ReplicationIds = append(origin.ReplicationIds, r.history.previousID)
	}
	if id.orphanedAtMs != 0 {
		origin.OrphanedMs = nowMs - id.orphanedAtMs
	}
	return origin
}

// noteOrphaned dates the loss of the master, for a replica that is being promoted.
func (r *Replication) noteOrphaned() {
	switch heard := r.upstream.lastHeard; {
	case r.identity.orphanedAtMs != 0:
	case heard != 0:
		r.identity.orphanedAtMs = r.e.NowMs() - (r.now() - heard).Milliseconds()
	case r.stream.recorded:
		// It was lost before this process began, perhaps long before.
		r.identity.orphanedAtMs = r.e.Stats.StartedAtMs - time.Hour.Milliseconds()
	}
}

func (r *Replication) position(at *pb.DataPosition) {
	at.ReplicationId, at.Offset, at.StreamDb, at.Lineage = "", r.Offset(), int64(r.streamDB()), r.identity.stamp
	if r.stream.recorded {
		at.ReplicationId = r.history.id
	}
	if r.voter != nil {
		at.Epoch = uint64(r.voter.node.Log().Epoch)
	}
	if id := &r.identity; id.anonymous {
		at.Lineage, id.anonymous = id.stampAs(""), false
	}
}

func (r *Replication) streamDB() int {
	switch {
	case !r.e.Mode.Replica && (r.voter == nil || r.voter.leads()):
		// With none selected a SELECT comes next, so any will do.
		return max(0, r.e.Effects.Stream.Selected())
	case r.upstream.client != nil:
		return r.upstream.client.DB.Index
	}
	return r.upstream.db
}

func (r *Replication) storeIdentity() {
	r.identity.stamp = r.identity.stampAs(r.identity.node)
	r.files.NotePosition()
}

// start picks up where the data files left off.
func (r *Replication) start(at *pb.DataPosition) {
	r.started = true
	r.identity.restore(at.Lineage)
	if len(at.ReplicationId) == lineage.Length && at.Offset >= 0 && at.StreamDb < int64(len(r.e.Databases())) {
		r.history, r.upstream.db = history{id: at.ReplicationId}, int(max(0, at.StreamDb))
		r.identity.replicated = true
		r.beginBacklog(at.Offset)
	}
	if r.voter != nil {
		r.voter.start(stampedEntry(at.Lineage))
	}
	if !r.e.Mode.Replica {
		if r.stream.recorded && r.voter == nil {
			// Replicas may have seen more under the old id than the files kept.
			r.history.branch(randomID(), at.Offset)
		}
		r.ensureLineage()
		r.storeIdentity()
		return
	}
	if !r.identity.replicated {
		// Only an operator can have put a master in the configuration of a server that stood alone.
		r.upstream.trust = max(r.upstream.trust, pb.Trust_TRUST_CONFIGURED)
	}
	r.storeIdentity()
	r.connectAfter(0)
}
