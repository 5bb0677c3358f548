package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	maxLagSeconds      = 10
	recentFailure      = 10 * time.Minute
	nearlyFullPart     = 0.9
	backupGraceSeconds = 60
)

func (a *assembly) find(severity, code, subject, format string, arguments ...any) {
	a.Findings = append(a.Findings, Finding{Severity: severity, Code: code, Subject: subject, Message: fmt.Sprintf(format, arguments...)})
}

func (a *assembly) judge() {
	for _, node := range a.Nodes {
		a.judgeState(node)
		a.judgeCertificate(node)
		if node.Persistence != nil {
			a.judgeData(node)
			a.judgeLink(node)
			a.judgeRescues(node)
		}
	}
	for _, group := range a.Groups {
		a.judgeRoles(group)
		if group.Sentinels != nil {
			a.judgeSentinels(group)
			a.judgeSentinelRefusals(group)
		}
		if group.Quorum != nil {
			a.judgeQuorum(group)
		}
	}
	a.judgeStrayMasters()
	slices.SortStableFunc(a.Findings, func(x, y Finding) int { return cmp.Compare(x.Severity, y.Severity) })
	a.Healthy = len(a.Findings) == 0 || a.Findings[0].Severity != problem
}

func (a *assembly) judgeState(node *Node) {
	at := node.Address
	switch {
	case node.State == stateUnreachable:
		a.find(problem, "unreachable", at, "cannot be reached: %s", node.Error)
	case node.State == stateStuck || node.State == stateBusy:
		a.find(problem, node.State, at, "is not serving: %s", node.Error)
	case node.State == stateLoading:
		a.find(problem, "loading", at, "is loading its data")
	case node.State == stateDenied && node.Role == roleSentinel:
		a.find(warning, "denied", at, "refuses these credentials, so its view is unknown: %s", node.Error)
	case node.State == stateDenied:
		a.find(problem, "denied", at, "refuses these credentials, so its health is unknown: %s", node.Error)
	case node.Via != "":
		a.find(warning, "denied", at, "refuses these credentials, so it is shown as %s last saw it", a.canonical(node.Via))
	case node.reading.info["sentinel_tilt"] == "1":
		a.find(problem, "tilt", at, "is in tilt mode after a stall or a clock jump, and starts no failover")
	case node.reading.info["sentinel_masters"] == "0":
		a.find(warning, "no-masters", at, "watches no master")
	}
	for _, actor := range node.Actors {
		ago := a.Time.Sub(time.UnixMilli(actor.LastFailureAtMs))
		if actor.Restarts > 0 && ago < recentFailure {
			reason, _, _ := strings.Cut(actor.LastFailure, "\n")
			a.find(warning, "actor-restarted", node.Address, "restarted its %s actor after a failure: %s", actor.Path, reason)
		}
	}
}

func (a *assembly) judgeData(node *Node) {
	at, info, disk := node.Address, node.reading.info, node.Persistence
	if disk.Failing {
		a.find(problem, "disk-failing", at, "cannot write to its disk; its log says why")
	}
	if info["cluster_config_error"] != "" {
		a.find(problem, "cluster-file-unwritable", at, "takes no part in the cluster's elections: %s", info["cluster_config_error"])
	}
	if node.Role == roleMaster && info.Has("import_state") {
		a.find(problem, "import-unfinished", at, "refuses writes until an import has finished. If its tool has stopped, run that again with --replace, or keep what has come:")
		a.advise(node, "IMPORT", "CANCEL")
	}
	if node.Role == roleMaster && !disk.AOF && disk.Save != nil && *disk.Save == "" {
		a.find(warning, "no-persistence", at, "is a master with no AOF and no save rule, so a restart loses its data")
	}
	if node.Backup != nil {
		a.judgeBackup(node)
	}
	if node.reading.config["config_loadable"] == "0" {
		a.find(warning, "config-unloadable", at, "would not start again: its config file or ACL file is gone or does not load")
	}
	names := strings.Join(node.ConfigDrift, ", ")
	if names != "" && info["config_file"] == "" {
		a.find(warning, "config-drift", at, "has no config file, so a restart undoes the changes to %s", names)
	} else if names != "" {
		a.find(warning, "config-drift", at, "runs with other values than its config file and command line give, so a restart changes %s", names)
	}
	limit := float64(node.Stats.MaxMemoryBytes)
	if limit > 0 && float64(node.Stats.MemoryBytes) >= nearlyFullPart*limit && info["maxmemory_policy"] == "noeviction" {
		a.find(warning, "memory-nearly-full", at, "uses %s of its %s and evicts nothing, so writes fail at the limit",
			size(node.Stats.MemoryBytes), size(node.Stats.MaxMemoryBytes))
	}
}

func (a *assembly) judgeBackup(node *Node) {
	at, backup, interval := node.Address, node.Backup, node.reading.config.Int("backup-interval")
	switch {
	case backup.Failing:
		a.find(warning, "backup-failing", at, "failed its last backup: %s", backup.Error)
	case backup.S3 != nil && backup.S3.Failing:
		a.find(warning, "backup-failing", at, "failed to copy its backups to S3: %s", backup.S3.Error)
	case interval > 0 && backup.AgeSeconds != nil && *backup.AgeSeconds > 2*interval+backupGraceSeconds:
		a.find(warning, "backup-overdue", at, "took its last backup %s ago, and one is due every %s", span(*backup.AgeSeconds), span(interval))
	}
}

func (a *assembly) judgeLink(node *Node) {
	info, wanted := node.reading.info, node.reading.config.Int("min-replicas-to-write")
	at, link := node.Address, node.Replication
	switch {
	case info["refusal"] != "":
		a.judgeRefusal(node)
	case node.Role == roleMaster && info.Has("min_slaves_good_slaves") && info.Int("min_slaves_good_slaves") < wanted:
		a.find(problem, "too-few-replicas", at, "refuses writes: min-replicas-to-write is %d, and %s are keeping up", wanted, info["min_slaves_good_slaves"])
	case info.Has("master_sync_refused"):
		a.find(problem, "master-refused", at, "refuses to follow %s, which does not hold the group's data", link.Master)
	case info.Has("master_snapshot_error"):
		a.find(problem, "link-down", at, "cannot load the snapshot of %s: %s", link.Master, info["master_snapshot_error"])
	case link.Link == "down":
		a.find(problem, "link-down", at, "has lost its link to %s", link.Master)
		a.adviseLostReplica(node)
	case link.Link == "syncing":
		a.find(problem, "syncing", at, "is in a full sync from %s", link.Master)
	case link.LagSeconds != nil && *link.LagSeconds > maxLagSeconds:
		a.find(warning, "lagging", at, "has not acknowledged anything for %s", span(*link.LagSeconds))
	}
}

func (a *assembly) judgeRoles(group *Group) {
	promotable, watched := 0, false
	for _, node := range a.members(group) {
		watched = watched || node.reading.watched
		isMaster := node.Address == group.Master
		switch {
		case node.Replication == nil:
		case isMaster && node.Role != roleMaster:
			a.find(problem, "no-master", node.Address, "should be the master of %s, and follows %s", group.Name, node.Replication.Master)
		case !isMaster && node.Role == roleMaster:
			a.judgeSecondMaster(group, node)
		case !isMaster && (a.Cluster != nil || node.reading.info["slave_priority"] != "0"):
			promotable++
		}
	}
	switch {
	case (group.Sentinels != nil || len(group.Slots) > 0) && promotable == 0:
		a.find(warning, "no-replica", group.Name, "has no replica that could be promoted")
	case group.Sentinels != nil || a.Cluster != nil:
	case watched:
		a.find(warning, "sentinels-unknown", group.Name, "has sentinels that could not be asked; give one's address or credentials")
	case len(group.Replicas) > 0 && a.Mode == "sentinel":
		a.find(problem, "no-failover-quorum", group.Name, "a failover could not be authorised now: no sentinel answers for it")
	case len(group.Replicas) > 0:
		a.find(warning, "no-sentinels", group.Name, "has replicas and no sentinel, so nothing promotes one if the master fails")
	}
}

func (a *assembly) judgeQuorum(group *Group) {
	state := group.Quorum.State
	stopped := state != "serving" && state != "unknown"
	if stopped && a.Cluster != nil && len(group.Slots) == 0 && len(group.Replicas) == 0 {
		a.find(warning, "empty-shard", group.Name, "has no slots and no replicas: give it two replicas before any slots, or remove it with redis-cli --cluster del-node")
		return
	}
	if stopped {
		a.find(problem, "quorum-not-serving", group.Name, "refuses writes: its quorum is %s, with %s", state, count(len(group.Quorum.Voters), "voter"))
		master := a.byAddress[group.Master]
		if master != nil && master.reading.info["quorum_refusal"] != "" {
			a.Findings[len(a.Findings)-1].Message += ": " + master.reading.info["quorum_refusal"]
			a.advise(master, commandWords(master.reading.info["quorum_way_out"])...)
		}
	}
	for _, voter := range group.Quorum.Voters {
		if voter.State == "offline" {
			a.find(problem, "voter-offline", group.Name, "has a voter offline: %s", cmp.Or(voter.Address, voter.ID))
		}
	}
	for _, node := range a.members(group) {
		if node.Replication != nil && node.reading.info["durability"] != "quorum" {
			a.find(warning, "mixed-durability", node.Address, "does not run with durability quorum, as others in %s do", group.Name)
		}
		if node.Role == roleReplica && node.reading.info["quorum_refusal"] != "" {
			a.find(problem, "shard-without-master", node.Address, "finds no master for %s: %s", group.Name, node.reading.info["quorum_refusal"])
			if a.isFurthestVoter(node, group) {
				a.advise(node, commandWords(node.reading.info["quorum_way_out"])...)
			}
		}
		if node.reading.info["quorum_lost_writes"] == "1" {
			a.find(warning, "voter-lost-writes", node.Address, "has less in its AOF than it acknowledged, and must get that back from a master")
		}
	}
}

// isFurthestVoter picks the one node to recover a group from, since two would make two groups.
func (a *assembly) isFurthestVoter(node *Node, group *Group) bool {
	return node == slices.MaxFunc(a.members(group), func(x, y *Node) int {
		first, second := x.reading.info, y.reading.info
		return cmp.Or(
			cmp.Compare(first.Int("quorum_epoch"), second.Int("quorum_epoch")),
			cmp.Compare(first.Int("master_repl_offset"), second.Int("master_repl_offset")),
		)
	})
}
