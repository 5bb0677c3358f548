// Package status finds a whole group from any of its members over RESP, and judges its health.
//
// A survey crawls from its seeds and takes one reading of each node. Assembly then turns the readings
// into a report without any I/O, and judging adds the findings. Nothing here changes a node, and all
// that a node says is treated as text from outside.
package status

import (
	"time"

	"github.com/understudy-db/understudy/node/internal/treeview"
)

// Report is also the JSON form, so the names here are promised. Its lists are never null.
type Report struct {
	Time    time.Time `json:"time"`
	Healthy bool      `json:"healthy"`
	// Mode is standalone, replication, sentinel or cluster.
	Mode      string      `json:"mode"`
	Findings  []Finding   `json:"findings"`
	Cluster   *Cluster    `json:"cluster,omitempty"`
	Groups    []*Group    `json:"groups"`
	Nodes     []*Node     `json:"nodes"`
	Failovers []*Failover `json:"failovers"`
}

// The severities of a finding. A problem makes the report unhealthy.
const (
	problem = "problem"
	warning = "warning"
)

// Finding is something that an operator should know.
type Finding struct {
	Severity string `json:"severity"`
	Code     string `json:"code"`
	// Subject is a node's address or a group's name.
	Subject string `json:"subject"`
	Message string `json:"message"`
	// Command is a line for a shell that ends the trouble, or shows more of it.
	Command string `json:"command,omitempty"`
}

// The roles and states of a node.
const (
	roleMaster   = "master"
	roleReplica  = "replica"
	roleSentinel = "sentinel"
	roleUnknown  = "unknown"

	stateOK          = "ok"
	stateLoading     = "loading"
	stateBusy        = "busy"
	stateStuck       = "stuck"
	stateDenied      = "denied"
	stateUnreachable = "unreachable"
)

// Node is a server or a sentinel. One that does not answer has the role that the others give it.
type Node struct {
	Address string `json:"address"`
	Role    string `json:"role"`
	State   string `json:"state"`
	Error   string `json:"error,omitempty"`
	// Via is the sentinel whose last look at the node is used in place of one that was denied.
	Via string `json:"via,omitempty"`
	// ID is a sentinel's, a cluster node's or a voter's.
	ID          string       `json:"id,omitempty"`
	Software    string       `json:"software,omitempty"`
	Stats       *Stats       `json:"stats,omitempty"`
	Replication *Replication `json:"replication,omitempty"`
	Persistence *Persistence `json:"persistence,omitempty"`
	Backup      *Backup      `json:"backup,omitempty"`
	Rescue      *Rescue      `json:"rescue,omitempty"`
	// CertificateDaysLeft is there for a node that uses TLS. It is negative once a certificate has expired.
	CertificateDaysLeft *int64           `json:"certificate_days_left,omitempty"`
	ConfigDrift         []string         `json:"config_drift,omitempty"`
	Actors              []treeview.Actor `json:"actors,omitempty"`

	reading *reading
}

// Stats is a node's load.
type Stats struct {
	UptimeSeconds  int64 `json:"uptime_seconds"`
	Clients        int64 `json:"clients"`
	OpsPerSecond   int64 `json:"ops_per_second"`
	Keys           int64 `json:"keys"`
	MemoryBytes    int64 `json:"memory_bytes"`
	MaxMemoryBytes int64 `json:"max_memory_bytes"`
}

// Replication is a server's place in the stream. All but the offset and the epoch are a replica's.
type Replication struct {
	Offset int64 `json:"offset"`
	// Epoch is that of the server's data. Redis has none.
	Epoch  int64  `json:"epoch,omitempty"`
	Master string `json:"master,omitempty"`
	// Link is up, syncing or down.
	Link       string `json:"link,omitempty"`
	LagBytes   *int64 `json:"lag_bytes,omitempty"`
	LagSeconds *int64 `json:"lag_seconds,omitempty"`
}

// Persistence is what a server keeps on its own disk.
type Persistence struct {
	AOF   bool   `json:"aof"`
	Fsync string `json:"fsync,omitempty"`
	// Save is nil if CONFIG GET is refused.
	Save               *string `json:"save,omitempty"`
	LastSaveAgeSeconds int64   `json:"last_save_age_seconds"`
	UnsavedChanges     int64   `json:"unsaved_changes"`
	Failing            bool    `json:"failing"`
}

// Backup is there for a server that has somewhere to put backups.
type Backup struct {
	// AgeSeconds is nil before the first backup.
	AgeSeconds *int64 `json:"age_seconds,omitempty"`
	Failing    bool   `json:"failing"`
	Error      string `json:"error,omitempty"`
	// S3 is there if backups are copied to a bucket.
	S3 *Backup `json:"s3,omitempty"`
}

// Rescue is there for a server that keeps writes which it has given up.
type Rescue struct {
	Files int64 `json:"files"`
	Bytes int64 `json:"bytes"`
	// AgeSeconds is that of the newest.
	AgeSeconds int64  `json:"age_seconds"`
	Dir        string `json:"dir"`
}

// Group is a master and its replicas: in a cluster, a shard.
type Group struct {
	Name     string   `json:"name"`
	Master   string   `json:"master"`
	Replicas []string `json:"replicas"`
	// Slots holds a shard's ranges, as first and last.
	Slots     [][2]int   `json:"slots,omitempty"`
	Sentinels *Sentinels `json:"sentinels,omitempty"`
	Quorum    *Quorum    `json:"quorum,omitempty"`
}

// Sentinels is the set that watches a group.
type Sentinels struct {
	Quorum int64 `json:"quorum"`
	// Needed is the larger of the quorum and a majority.
	Needed int64 `json:"needed"`
	// Usable is the most that any one sentinel can count on, itself included.
	Usable       int64           `json:"usable"`
	CanAuthorise bool            `json:"can_authorise"`
	Views        []*SentinelView `json:"views"`
}

// SentinelView is one sentinel's opinion. Master is empty if it gave none.
type SentinelView struct {
	Address string `json:"address"`
	Master  string `json:"master,omitempty"`
	Epoch   int64  `json:"epoch"`
	// Sees is up, sdown, odown or failover.
	Sees   string `json:"sees,omitempty"`
	Agrees bool   `json:"agrees"`
}

// Quorum describes "durability quorum".
type Quorum struct {
	State        string  `json:"state"`
	Epoch        int64   `json:"epoch"`
	CommitOffset int64   `json:"commit_offset"`
	Voters       []Voter `json:"voters"`
}

// Voter is a server whose disk counts towards a commit.
type Voter struct {
	ID           string `json:"id"`
	Address      string `json:"address,omitempty"`
	State        string `json:"state"`
	SyncedOffset *int64 `json:"synced_offset,omitempty"`
}

// Cluster sums up a cluster. Its shards are the report's groups.
type Cluster struct {
	State         string `json:"state"`
	Epoch         int64  `json:"epoch"`
	SlotsAssigned int    `json:"slots_assigned"`
	SlotsMoving   int    `json:"slots_moving"`
}

// Failover is one spell of trouble with a master, as the sentinels recorded it.
type Failover struct {
	Group string `json:"group"`
	From  string `json:"from"`
	To    string `json:"to,omitempty"`
	// Outcome is pending, promoted, recovered or aborted.
	Outcome   string `json:"outcome"`
	StartedMs int64  `json:"started_ms"`
	EndedMs   int64  `json:"ended_ms,omitempty"`
	Steps     []Step `json:"steps"`

	suspicious map[string]bool
}

// Step is one sentinel's event.
type Step struct {
	AtMs     int64  `json:"at_ms"`
	Sentinel string `json:"sentinel"`
	// Phase is sdown, report, odown, vote, leader, promotion, switch, abort or other.
	Phase string `json:"phase"`
	Event string `json:"event"`
	Text  string `json:"text"`
}

// Node returns the node at an address, or nil.
func (r *Report) Node(address string) *Node {
	for _, node := range r.Nodes {
		if node.Address == address {
			return node
		}
	}
	return nil
}

// Denied reports whether some node refused the credentials, and none let them in.
func (r *Report) Denied() bool {
	denied := false
	for _, node := range r.Nodes {
		if node.State != stateDenied && node.State != stateUnreachable {
			return false
		}
		denied = denied || node.State == stateDenied
	}
	return denied
}
