package moving

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/clusterview"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const (
	batchBytes      = 256 << 10
	batchesInFlight = 4
	// Slots are snapshotted in groups of about this many keys, so that few changes wait for a snapshot.
	groupKeys = 4096
	// Beyond this much that waits for the target, writes to the moving slots wait too.
	maxBacklogBytes = 64 << 20
	// Writes stop for the handover once this little is left to send. If the target has not caught up
	// in catchUpTime, they wait for that.
	sealBacklogBytes = 256 << 10
	catchUpTime      = 2 * time.Second
)

// exports is the slots on their way out.
type exports struct {
	running []*export
	// bySlot has the export that takes a slot's changes, from that slot's snapshot on.
	bySlot []*export
	job    *engine.Job
	tap    tap
}

// export sends slots a group at a time: its snapshot, then the changes to all groups so far.
type export struct {
	order    *pb.MoveExport
	transfer uint64
	// unsent is the slots whose snapshot has yet to begin.
	unsent   []uint32
	snapshot *store.Snapshot
	changes  []byte
	// inTransaction says that changes ends in a MULTI whose unit is being tapped.
	inTransaction bool

	// inFlight has the size of the changes in each batch that has not come back.
	inFlight []int
	spare    []*pb.TransferBatch

	copied, strained, sealed bool
	sealOrderedAt            time.Duration
	failure                  string
	keysSent, keys           int
}

func (all *exports) of(slot int) *export {
	if all.bySlot == nil {
		return nil
	}
	return all.bySlot[slot]
}

func (m *Mover) installExports() {
	m.exports.job = m.e.NewJob(func() bool {
		for _, x := range m.exports.running {
			m.pump(x)
		}
		return false
	})
	engine.Handle(m.e, m.takeBack)
	engine.Handle(m.e, m.transferEnded)
	m.e.AddInfo("cluster", func(info *redis.Info) {
		hidden := m.db().Data.Stored() - m.db().Data.Len()
		if hidden > 0 {
			info.Count("slot_hidden_keys", hidden)
		}
		for i, x := range m.exports.running {
			info.Format("slot_export"+strconv.Itoa(i), "id=%s,keys_sent=%d,keys=%d,backlog_bytes=%d", x.order.Id, x.keysSent, max(x.keys, x.keysSent), x.backlog())
		}
	})
}

// followExports starts and stops exports as ordered.
func (m *Mover) followExports(orders []*pb.MoveExport) {
	all := &m.exports
	var running []*export
	for _, order := range orders {
		at := slices.IndexFunc(all.running, func(x *export) bool { return x.order.Id == order.Id })
		if at < 0 {
			running = append(running, m.startExport(order))
			continue
		}
		x := all.running[at]
		if order.Seal && !x.order.Seal {
			x.sealOrderedAt = m.e.Elapsed()
		}
		x.order, running = order, append(running, x)
	}
	for _, x := range all.running {
		if !slices.Contains(running, x) {
			m.stopExport(x)
			m.untap(x)
		}
	}
	all.running = running
	if len(running) == 0 {
		all.bySlot, m.e.Effects.Tap = nil, nil
	} else if all.bySlot == nil {
		all.bySlot, m.e.Effects.Tap = make([]*export, slots.Count), m.tapEffects
	}
}

func (m *Mover) untap(x *export) {
	for slot, taker := range m.exports.bySlot {
		if taker == x {
			m.exports.bySlot[slot] = nil
		}
	}
}

func (m *Mover) startExport(order *pb.MoveExport) *export {
	x := &export{order: order, transfer: m.e.NewTransferID(), unsent: slices.Collect(slots.Ranges(order.Slots).All())}
	for _, slot := range x.unsent {
		x.keys += m.db().Data.ShardLen(int(slot))
	}
	target := m.layout.Member(order.Node)
	if target == nil {
		m.failExport(x, "the target has been forgotten")
		return x
	}
	m.e.Send(tree.Migrate, m.opening(x, target.Node))
	m.send(x, &pb.TransferBatch{Id: x.transfer, Functions: m.Functions.Sources()})
	return x
}

// opening reaches the target as a replica reaches its master.
func (m *Mover) opening(x *export, target *pb.ClusterNode) *pb.TransferOpen {
	settings := m.e.Settings
	own, overTLS := settings.Replication, settings.Tls.Replication || settings.Tls.Cluster
	open := &pb.TransferOpen{
		Id: x.transfer, Move: x.order.Id, TimeoutMs: own.ReplTimeout * 1000,
		Address:       net.JoinHostPort(target.Ip, strconv.FormatInt(clusterview.Port(target, overTLS), 10)),
		SourceAddress: settings.Network.BindSourceAddr, Dir: settings.Process.Dir,
	}
	if overTLS {
		open.Tls = proto.CloneOf(settings.Tls)
	}
	password := cmp.Or(own.Masterauth, settings.Security.Requirepass)
	switch {
	case own.Masterauth != "" && own.Masteruser != "":
		open.Credentials = []string{own.Masteruser, own.Masterauth}
	case password != "":
		open.Credentials = []string{password}
	}
	return open
}

func (m *Mover) stopExport(x *export) {
	if x.snapshot != nil {
		x.snapshot.Abort()
	}
	x.snapshot, x.changes, x.unsent, x.strained = nil, nil, nil, false
	m.e.Send(tree.Migrate, &pb.TransferClose{Id: x.transfer})
}

// failExport leaves sealed slots paused, since the cluster actor may be giving them already.
func (m *Mover) failExport(x *export, reason string) {
	if x.failure == "" {
		x.failure, m.changed = reason, true
		m.stopExport(x)
	}
}

func (m *Mover) exportOf(transfer uint64) *export {
	for _, x := range m.exports.running {
		if x.transfer == transfer {
			return x
		}
	}
	return nil
}

func (m *Mover) transferEnded(ended *pb.TransferEnded) {
	x := m.exportOf(ended.Id)
	switch {
	case x == nil:
	case ended.Refusal != "":
		m.failExport(x, "the target refused the keys: "+ended.Refusal+wayOut(ended.Refusal))
	case ended.FailedStep != "":
		m.failExport(x, fmt.Sprintf("%s the target failed: %s; start the move again", ended.FailedStep, ended.Error))
	}
}

func wayOut(refusal string) string {
	code, _, _ := strings.Cut(refusal, " ")
	switch code {
	case "NOAUTH", "WRONGPASS":
		return " Set masterauth, and masteruser if it has one, on the source."
	case "NOPERM":
		return " Give the source's masteruser +cluster|syncslots on the target."
	case "OOM":
		return " Raise the target's maxmemory, or move fewer slots."
	}
	return ""
}

func (m *Mover) takeBack(batch *pb.TransferBatch) {
	x := m.exportOf(batch.Id)
	if x == nil {
		return
	}
	x.inFlight = slices.Delete(x.inFlight, 0, 1)
	if batch.Records != nil && cap(batch.Records.Arena) <= 4*batchBytes {
		x.spare = append(x.spare, batch)
	}
	m.pump(x)
}

// Backlog returns the bytes that writes have given a move to send.
func (m *Mover) Backlog(id string) int {
	for _, x := range m.exports.running {
		if x.order.Id == id {
			return x.backlog()
		}
	}
	return 0
}

// backlog is what writes have given the target to do.
func (x *export) backlog() int {
	size := len(x.changes)
	for _, changes := range x.inFlight {
		size += changes
	}
	if x.snapshot != nil {
		size += x.snapshot.PendingBytes()
	}
	return size
}

func (x *export) maySeal() bool { return x.order.Seal && x.copied && x.backlog() <= sealBacklogBytes }

func (x *export) hasWork() bool {
	sends := !x.sealed && x.failure == "" && len(x.inFlight) < batchesInFlight
	return sends && (!x.copied || len(x.changes) > 0 || x.maySeal())
}

func (m *Mover) tendExports() {
	for _, x := range m.exports.running {
		if x.hasWork() {
			m.exports.job.Start()
		}
		late := x.order.Seal && m.e.Elapsed()-x.sealOrderedAt > catchUpTime
		strained := x.failure == "" && (late || x.backlog() > maxBacklogBytes)
		if x.strained && !strained {
			m.e.After(0, m.Release)
		}
		x.strained = strained
	}
}

// pump sends as many batches as the credit allows. A command that is stopped half-way has changed
// data whose effects are still to come, so it waits for that.
func (m *Mover) pump(x *export) {
	for x.hasWork() && !m.e.Suspended() {
		batch := &pb.TransferBatch{Id: x.transfer}
		if !x.copied {
			m.addRecords(x, batch)
		}
		switch {
		case x.snapshot != nil:
			m.send(x, batch)
			continue
		case !x.copied && len(x.unsent) == 0:
			x.copied, batch.Mark = true, pb.TransferMark_TRANSFER_MARK_COPIED
		case x.maySeal():
			x.sealed, m.changed, batch.Mark = true, true, pb.TransferMark_TRANSFER_MARK_END
		}
		batch.Commands, x.changes = x.changes, nil
		m.send(x, batch)
	}
}

func (m *Mover) send(x *export, batch *pb.TransferBatch) {
	x.inFlight = append(x.inFlight, len(batch.Commands))
	m.e.Send(tree.Migrate, batch)
}

func (m *Mover) addRecords(x *export, batch *pb.TransferBatch) {
	if x.snapshot == nil {
		m.beginGroup(x)
	}
	var spare *pb.Records
	last := len(x.spare) - 1
	if last >= 0 {
		spare, x.spare = x.spare[last].Records, x.spare[:last]
	}
	before := x.snapshot.KeysSaved()
	done := x.snapshot.Advance(batchBytes)
	x.keysSent += x.snapshot.KeysSaved() - before
	batch.Records = x.snapshot.Take(spare)
	if done {
		x.snapshot = nil
	}
}

func (m *Mover) beginGroup(x *export) {
	var group []int
	for keys := 0; keys < groupKeys && len(x.unsent) > 0; x.unsent = x.unsent[1:] {
		slot := int(x.unsent[0])
		group, keys = append(group, slot), keys+m.db().Data.ShardLen(slot)
		m.exports.bySlot[slot] = x
	}
	x.snapshot = m.db().Data.SnapshotShards(group)
}
