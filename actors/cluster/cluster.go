// Package cluster is the actor that keeps a node's place in a cluster: membership, slots, failure
// and election. It is apart from the keyspace, so that it answers other nodes however long a
// command takes.
package cluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/asynkron/protoactor-go/actor"

	"github.com/understudy-db/understudy/actors/cluster/internal/core"
	"github.com/understudy-db/understudy/actors/cluster/internal/courier"
	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// maxUnreadViews bounds what a stuck keyspace is sent. Its next status gets it the latest.
const maxUnreadViews = 64

// Spawn reads or makes the cluster's file and starts the actor. The keyspace must exist, and has
// its first view before Spawn returns. The actor's failure ends the process, since it may have
// acted on a change that it did not store.
func Spawn(system *tree.System, settings *pb.Settings) error {
	n := &node{system: system, settings: settings, started: time.Now(), file: stateFile{files: system.Disk()}}
	err := n.open()
	if err != nil {
		return errors.Join(err, n.file.close())
	}
	n.timer = system.NewTimer(system.PID(tree.Cluster))
	n.sendView()
	_, err = system.Spawn(tree.Spec{Name: tree.Cluster, Vital: true, New: func() actor.Actor { return n }})
	if err != nil {
		return errors.Join(err, n.file.close())
	}
	return nil
}

type node struct {
	system   *tree.System
	settings *pb.Settings
	started  time.Time
	core     *core.Core
	file     stateFile
	bus      bus
	// unsaved is set while the file lacks changes that have been acted on.
	unsaved, stopped bool

	timer  *tree.Timer
	tickAt int64

	courier *courier.Courier
	retryAt int64
	// What the keyspace has been sent since its last status.
	unreadViews, unreadBytes int
}

func (n *node) open() error {
	err := n.checkPorts()
	if err != nil {
		return err
	}
	stored, err := n.file.open(n.settings)
	if err != nil {
		return err
	}
	n.core = core.New(stored, configOf(n.settings), rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), n.now())
	n.courier = courier.New(rand.Uint64(), n.sendBatch)
	n.bus.init(n.settings)
	n.checkOwnAddress()
	if stored == nil {
		return n.file.save(n.core.State(), endlessPatience)
	}
	_ = n.save(stallTime) // it has an identity, and can do without the disk for now
	return nil
}

// save reports why the file is not known to be current.
func (n *node) save(patience time.Duration) error {
	err := n.file.save(n.core.State(), patience)
	if errors.Is(err, errSaving) {
		n.core.SavePending()
		return nil
	}
	problem := ""
	if err != nil {
		problem = err.Error()
	}
	switch {
	case err != nil && !n.unsaved:
		n.system.Log().Warn("This node stays in its cluster, but takes no part in elections until it can write its file again: " + problem)
	case err == nil && n.unsaved:
		n.system.Log().Warn("The cluster config file is up to date again.")
	}
	n.unsaved = err != nil
	n.core.Saved(problem)
	return err
}

// now is Unix time, but does not follow the system's clock when that is set.
func (n *node) now() int64 { return n.started.UnixMilli() + time.Since(n.started).Milliseconds() }

func (n *node) Receive(ctx actor.Context) {
	_, stopped := ctx.Message().(*actor.Stopped)
	if stopped {
		n.stop()
	}
	if n.stopped {
		return
	}
	now := n.now()
	var result *pb.ClusterResult
	viewDue := false
	switch message := ctx.Message().(type) {
	case *actor.Started:
	case *pb.Tick:
		if !n.timer.Fired(message) {
			return
		}
		n.tick(now)
	case *pb.GossipReceived:
		n.receive(now, message)
	case *pb.GossipMember:
		n.sight(now, message)
	case *pb.ClusterPublication:
		n.publish(now, message)
	case *pb.ClusterStatus:
		n.unreadViews, n.unreadBytes, viewDue = 0, 0, true
		n.bus.needsLogin, n.bus.passwordHashes, n.bus.heardStatus = message.NeedsLogin, message.PasswordSha256, true
		n.core.Report(now, message)
	case *pb.ShardReport:
		n.core.VoterReported(now, message)
	case *pb.DiskState:
		n.core.DataDiskChanged(now, message.Error)
	case *pb.ClusterBusy:
		n.core.Busy()
	case *pb.ClusterLoaded:
		n.core.Loaded(now, message.Slots)
	case *pb.ClusterCommand:
		result = n.command(now, message)
	case *pb.ClusterStepDown:
		n.core.StepDown(now)
	case *pb.ClusterDrop:
		n.bus.dropped = message.Kind
	case *pb.Reconfigure:
		n.reconfigure(now, message.Settings)
	default:
		return
	}
	n.flush(now, result, viewDue)
}

func (n *node) tick(now int64) {
	if now >= n.core.NextTick() {
		n.core.Tick(now)
	}
	n.retryAt = n.courier.Retry(now, func(id string) (known, down bool) {
		_, known, down = n.core.Route(id)
		return known, down
	})
}

func (n *node) command(now int64, command *pb.ClusterCommand) *pb.ClusterResult {
	if command.Verb == pb.ClusterVerb_CLUSTER_VERB_MEET {
		command.OwnIp = n.ownAddress(command.Ip)
	}
	status, err := n.core.Command(now, command)
	if err != nil {
		return &pb.ClusterResult{Error: err.Error()}
	}
	return &pb.ClusterResult{Status: status}
}

func (n *node) reconfigure(now int64, settings *pb.Settings) {
	withdrawn := n.settings.Cluster.AnnounceIp != "" && settings.Cluster.AnnounceIp == ""
	n.settings = settings
	n.bus.init(settings)
	n.core.Configure(now, configOf(settings))
	if withdrawn {
		n.checkOwnAddress()
	}
}

// flush saves first: nobody, the keyspace included, hears of a change that a crash could undo. If the
// disk fails, all goes on but votes, and a command is told that its change may not last.
func (n *node) flush(now int64, result *pb.ClusterResult, viewDue bool) {
	out := n.core.Flush()
	if out.Save || out.SaveLater {
		patience := stallTime
		switch {
		case !out.Save:
			patience = noWait
		case result != nil && !n.unsaved:
			patience = commandPatience
		}
		err := n.save(patience)
		if err != nil && out.Save && result != nil && result.Error == "" {
			result.Error = "This is in force, but a restart would undo it until the disk works again: " + err.Error()
		}
	}
	if n.unsaved {
		out.Sends = out.WithoutPromises()
	}
	for _, order := range out.Orders {
		n.system.SendTo(tree.Quorum, order)
	}
	for _, notice := range out.Notices {
		n.system.Log().Info(notice)
	}
	if out.Changed || viewDue || n.bus.config == nil || n.bus.isOutdated() {
		n.configureGossip()
	}
	switch {
	case result != nil:
		result.View = n.view()
		n.system.SendTo(tree.Keyspace, result)
	case viewDue || out.Changed && n.unreadViews < maxUnreadViews:
		n.sendView()
	}
	n.transmit(out.Sends)
	if out.Changed {
		n.describe()
	}
	next := n.core.NextTick()
	if n.retryAt != 0 {
		next = min(next, n.retryAt)
	}
	if !n.timer.Pending() || next < n.tickAt {
		n.tickAt = next
		n.timer.Reset(time.Duration(next-now) * time.Millisecond)
	}
}

func (n *node) view() *pb.ClusterView {
	view := n.core.View()
	view.MadeAtMs, view.Overflows = time.Now().UnixMilli(), n.courier.Overflows
	view.Sent, view.Received = n.bus.counts()
	for _, member := range view.Members {
		member.QueuedBytes = n.courier.Queued(member.Node.Id)
	}
	return view
}

func (n *node) sendView() {
	n.unreadViews++
	n.system.SendTo(tree.Keyspace, n.view())
}

func (n *node) describe() {
	state, role := "fail", "replica"
	if n.core.OK() {
		state = "ok"
	}
	if n.core.Myself().MasterId == "" {
		role = "master"
	}
	n.system.SetDetail(tree.Cluster, fmt.Sprintf("%s, %s, %d nodes", state, role, n.core.Size()))
}

func (n *node) stop() {
	n.timer.Stop()
	err := errors.Join(n.file.save(n.core.State(), stallTime), n.file.close())
	if err != nil {
		n.system.Log().Warn(err.Error())
	}
	n.stopped = true
}
