package sentinel

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Redis's words for the phases and stages of a failover. It has no handover.
var (
	phaseNames = map[pb.SentinelPhase]string{
		pb.SentinelPhase_SENTINEL_PHASE_ELECTING:     "wait_start",
		pb.SentinelPhase_SENTINEL_PHASE_SELECTING:    "select_slave",
		pb.SentinelPhase_SENTINEL_PHASE_HANDING_OVER: "send_slaveof_noone",
		pb.SentinelPhase_SENTINEL_PHASE_PROMOTING:    "wait_promotion",
		pb.SentinelPhase_SENTINEL_PHASE_REPOINTING:   "reconf_slaves",
	}
	stageNames = map[pb.SentinelRepointing_Stage]string{
		pb.SentinelRepointing_STAGE_SENT:    "reconf_sent",
		pb.SentinelRepointing_STAGE_SYNCING: "reconf_inprog",
		pb.SentinelRepointing_STAGE_DONE:    "reconf_done",
	}
)

// fields is a description in the order that Redis gives it, which scripts rely on.
type fields []string

func (f *fields) text(name, value string)         { *f = append(*f, name, value) }
func (f *fields) number(name string, value int64) { f.text(name, decimal(value)) }

// age adds the time since something, or 0 if it has not happened.
func (f *fields) age(name string, at int64) {
	if at != 0 {
		at = terms.Now() - at
	}
	f.number(name, at)
}

func listed(instances []*pb.SentinelInstance) []*pb.SentinelInstance {
	return slices.DeleteFunc(slices.Clone(instances), func(instance *pb.SentinelInstance) bool { return instance.Hidden })
}

func (g *group) flags(instance *pb.SentinelInstance, kind string) string {
	var flags []string
	add := func(flag string, set bool) {
		if set && flag != "" {
			flags = append(flags, flag)
		}
	}
	isMaster, progress := instance == g.view.Master, g.view.Progress
	add("s_down", instance.DownSince != 0)
	add("o_down", isMaster && g.view.ObjectivelyDownSince != 0)
	add(kind, true)
	add("disconnected", !instance.Connected || instance.Id == "" && !instance.Subscribed)
	add("master_down", instance.SeesMasterDown)
	add("failover_in_progress", isMaster && phaseNames[progress.GetPhase()] != "")
	add("promoted", !isMaster && terms.Same(instance.Address, progress.GetChosen()))
	for _, replica := range progress.GetReplicas() {
		add(stageNames[replica.Stage], terms.Same(instance.Address, replica.Address))
	}
	add("force_failover", isMaster && progress.GetForced())
	return strings.Join(flags, ",")
}

func (g *group) commonFields(instance *pb.SentinelInstance, name, kind string) fields {
	var f fields
	f.text("name", name)
	f.text("ip", terms.Shown(g.watch.Globals, instance.Address))
	f.number("port", instance.Address.Port)
	f.text("runid", cmp.Or(instance.Id, instance.Info.GetRunId()))
	f.text("flags", g.flags(instance, kind))
	f.number("link-pending-commands", instance.PendingCommands)
	f.number("link-refcount", 1)
	state := phaseNames[g.view.Progress.GetPhase()]
	if state != "" && kind == "master" {
		f.text("failover-state", state)
	}
	f.age("last-ping-sent", instance.WaitingSince)
	f.age("last-ok-ping-reply", instance.GoodReplyAt)
	f.age("last-ping-reply", instance.ReplyAt)
	if instance.DownSince != 0 {
		f.age("s-down-time", instance.DownSince)
	}
	if g.view.ObjectivelyDownSince != 0 && kind == "master" {
		f.age("o-down-time", g.view.ObjectivelyDownSince)
	}
	f.number("down-after-milliseconds", g.Options.DownAfterMs)
	if kind == "sentinel" {
		return f
	}
	f.age("info-refresh", instance.Info.GetReceivedAt())
	if instance.ReportsReplica {
		f.text("role-reported", "slave")
	} else {
		f.text("role-reported", "master")
	}
	f.age("role-reported-time", instance.RoleSince)
	return f
}

func (g *group) masterFields() fields {
	f := g.commonFields(g.view.Master, g.Name, "master")
	f.number("config-epoch", g.view.ConfigEpoch)
	f.number("num-slaves", int64(len(listed(g.view.Replicas))))
	f.number("num-other-sentinels", int64(len(listed(g.view.Peers))))
	f.number("quorum", g.Options.Quorum)
	f.number("failover-timeout", g.Options.FailoverTimeoutMs)
	f.number("parallel-syncs", g.Options.ParallelSyncs)
	script := g.Options.NotificationScript
	if script != "" {
		f.text("notification-script", script)
	}
	script = g.Options.ClientReconfigScript
	if script != "" {
		f.text("client-reconfig-script", script)
	}
	f.text("durability", g.view.Durability)
	f.text("position", g.view.Position)
	f.text("refusal", g.view.Refusal)
	f.text("way-out", g.view.WayOut)
	return f
}

func (g *group) replicaFields(replica *pb.SentinelInstance) fields {
	f := g.commonFields(replica, terms.HostPort(terms.Shown(g.watch.Globals, replica.Address), replica.Address.Port), "slave")
	info := cmp.Or(replica.Info, &pb.SentinelServerInfo{Priority: 100})
	f.number("master-link-down-time", info.LinkDownMs)
	if info.LinkUp {
		f.text("master-link-status", "ok")
	} else {
		f.text("master-link-status", "err")
	}
	f.text("master-host", cmp.Or(info.MasterHost, "?"))
	f.number("master-port", info.MasterPort)
	f.number("slave-priority", info.Priority)
	f.number("slave-repl-offset", info.Offset)
	f.number("replica-announced", 1) // the others are not listed
	return f
}

func (g *group) peerFields(peer *pb.SentinelInstance) fields {
	f := g.commonFields(peer, peer.Id, "sentinel")
	f.age("last-hello-message", peer.HelloAt)
	f.text("voted-leader", cmp.Or(peer.Vote.GetLeader(), "?"))
	f.number("voted-leader-epoch", peer.Vote.GetEpoch())
	if slices.Contains(g.watch.Members, peer.Id) {
		f.text("transport", "gossip")
	} else {
		f.text("transport", "resp")
	}
	return f
}

func writeEach[T *group | *pb.SentinelInstance](c *frontend.Call, items []T, describe func(T) fields) {
	c.Array(len(items))
	for _, item := range items {
		frontend.WriteFields(c.Writer, describe(item)...)
	}
}

func (s *sentinel) describeMaster(c *frontend.Call, g *group) error {
	return s.withViews(c, []*group{g}, func() { frontend.WriteFields(c.Writer, g.masterFields()...) })
}

func (s *sentinel) describeMasters(c *frontend.Call) error {
	groups := s.groups
	return s.withViews(c, groups, func() { writeEach(c, groups, (*group).masterFields) })
}

func (s *sentinel) describeReplicas(c *frontend.Call, g *group) error {
	unannounced := func(replica *pb.SentinelInstance) bool { return replica.Info != nil && !replica.Info.Announced }
	return s.withViews(c, []*group{g}, func() { writeEach(c, slices.DeleteFunc(listed(g.view.Replicas), unannounced), g.replicaFields) })
}

func (s *sentinel) describePeers(c *frontend.Call, g *group) error {
	return s.withViews(c, []*group{g}, func() { writeEach(c, listed(g.view.Peers), g.peerFields) })
}

func (s *sentinel) infoCache(c *frontend.Call) error {
	names := c.Args[2:]
	groups := slices.DeleteFunc(slices.Clone(s.groups), func(g *group) bool { return len(names) > 0 && !slices.Contains(names, g.Name) })
	c.Array(2 * len(groups))
	for _, g := range groups {
		servers := append([]*pb.SentinelInstance{g.view.Master}, listed(g.view.Replicas)...)
		c.BulkString(g.Name)
		c.Array(len(servers))
		for _, server := range servers {
			c.Array(2)
			if server.Info == nil {
				c.Int(0)
				c.Null()
			} else {
				c.Int(terms.Now() - server.Info.ReceivedAt)
				c.BulkString(server.Info.Text)
			}
		}
	}
	return nil
}

func (s *sentinel) pendingScripts(c *frontend.Call) error {
	c.Array(len(s.scripts.Jobs))
	for _, job := range s.scripts.Jobs {
		var f fields
		if job.Process != nil {
			f.text("flags", "running")
			f.number("pid", int64(job.Process.Pid))
			f.age("run-time", job.At)
		} else {
			f.text("flags", "scheduled")
			f.number("pid", 0)
			f.number("run-delay", max(job.At-terms.Now(), 0))
		}
		f.number("retry-num", job.Tries)
		c.Map(1 + len(f)/2)
		c.BulkString("argv")
		c.BulkStrings(job.Arguments...)
		for _, text := range f {
			c.BulkString(text)
		}
	}
	return nil
}

func (s *sentinel) writeInfo(info *frontend.Info) {
	var tilted, simulated int64
	tiltSeconds := int64(-1)
	if s.tiltSince != 0 {
		tilted, tiltSeconds = 1, (terms.Now()-s.tiltSince)/1000
	}
	if s.crashAfterElection {
		simulated |= 1
	}
	if s.crashAfterPromotion {
		simulated |= 2
	}
	info.Int("sentinel_masters", int64(len(s.groups)))
	info.Int("sentinel_tilt", tilted)
	info.Int("sentinel_tilt_since_seconds", tiltSeconds)
	info.Int("sentinel_running_scripts", int64(s.scripts.Running()))
	info.Int("sentinel_scripts_queue_length", int64(len(s.scripts.Jobs)))
	info.Int("sentinel_simulate_failure_flags", simulated)
	info.Int("sentinel_gossip_members", int64(len(s.gossip.members)))
	for i, g := range s.groups {
		status, master := "ok", g.view.Master
		if g.view.ObjectivelyDownSince != 0 {
			status = "odown"
		} else if master.DownSince != 0 {
			status = "sdown"
		}
		info.Text(fmt.Sprintf("master%d", i), fmt.Sprintf("name=%s,status=%s,address=%s:%d,slaves=%d,sentinels=%d", g.Name, status,
			terms.Shown(s.state.Globals, master.Address), master.Address.Port, len(listed(g.view.Replicas)), 1+len(listed(g.view.Peers))))
	}
}
