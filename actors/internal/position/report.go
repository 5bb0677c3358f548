package position

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
)

// These are given with REPLCONF capa. Redis ignores those that it does not know, and answers a plain OK.
const (
	// Capability asks a server to describe its data.
	Capability = "lineage"
	// ReportCapability, ahead of that, says that the asker reads a Report: even that of a server which
	// is loading, and one at the end of the answer to PSYNC.
	ReportCapability = "position"
	// ReclaimCapability asks a replica for its data although its link is down.
	ReclaimCapability = "reclaim"
)

const (
	reportVersion = "1"
	replyPrefix   = "OK origin=1 "
	maxNodeLength = 40
	unknownOffset = 1 << 61
	maxFormer     = 8
)

// Standing is what keeps a master from taking writes.
type Standing string

// The standings.
const (
	// Leading is also the standing of a replica.
	Leading Standing = ""
	// Asking is a master that has restarted, and waits for its peers' word for a bounded time.
	Asking Standing = "asking"
	// Outranked is a master that has found a replica whose data wins over its own.
	Outranked Standing = "outranked"
	// Superseded is a master that has heard of a later epoch.
	Superseded Standing = "superseded"
)

// Report is what a server says of its data and of itself.
type Report struct {
	Position
	// Node is the server's id, or Redis's run id.
	Node string
	// Former has the lineages and the branches that the server has given up for its master's.
	Former []string
	// Adopted says that the lineage was just given to data that had none, so others may hold that
	// data under another.
	Adopted bool
	// StartedBlank says that it started without data a short while ago, and has copied none since.
	StartedBlank bool
	// Volatile says that it keeps no files, so that a restart leaves it blank.
	Volatile bool
	// OrphanedMs is, for a promoted replica, the time since it last heard from its master.
	OrphanedMs int64

	Replica bool
	// Loading says that the position is that of files which are still being read.
	Loading bool
	// Watched says that sentinels or a cluster choose the group's master.
	Watched bool
	// Elected says that it leads a group with durability quorum.
	Elected bool
	// Halted says that it has stopped at a write of its master's that it cannot apply.
	Halted bool
	// Restored says that its data is from a restore, and has yet to take its epoch or be replaced.
	Restored bool
	// NeverPromoted is replica-priority 0.
	NeverPromoted bool
	Standing      Standing
}

func (r *Report) flags() []namedFlag {
	return []namedFlag{
		{"volatile", &r.Volatile}, {"restored", &r.Restored},
		{"empty", &r.Empty}, {"adopted", &r.Adopted}, {"blank", &r.StartedBlank}, {"replica", &r.Replica},
		{"loading", &r.Loading}, {"watched", &r.Watched}, {"elected", &r.Elected}, {"halted", &r.Halted},
		{"unpromoted", &r.NeverPromoted},
	}
}

type namedFlag struct {
	name string
	set  *bool
}

// String returns the report as INFO's position field has it: names and values, without spaces.
func (r Report) String() string {
	var flags []string
	for _, flag := range r.flags() {
		if *flag.set {
			flags = append(flags, flag.name)
		}
	}
	return fmt.Sprintf("v=%s,node=%s,lineage=%s,epoch=%d,offset=%d,written=%d,branches=%s,former=%s,orphaned_ms=%d,flags=%s,standing=%s",
		reportVersion, r.Node, r.Lineage, r.Epoch, r.Offset, r.Written, formatBranches(r.Branches),
		strings.Join(r.Former, "/"), r.OrphanedMs, strings.Join(flags, "/"), r.Standing)
}

// Parse reads what String wrote. It passes over names and flags that it does not know.
func Parse(text string) (Report, error) {
	fields := pairs(strings.Split(text, ","), "=")
	if fields["v"] != reportVersion {
		return Report{}, errors.New("the position is not of version " + reportVersion)
	}
	r := Report{Node: fields["node"], Former: validIDs(strings.Split(fields["former"], "/")...)}
	r.Lineage = fields["lineage"]
	var problems [5]error
	r.Epoch, problems[0] = parseEpoch(fields["epoch"])
	r.Offset, problems[1] = parseOffset(fields["offset"])
	r.Written, problems[2] = parseOffset(fields["written"])
	r.OrphanedMs, problems[3] = parseOffset(fields["orphaned_ms"])
	r.Branches, problems[4] = parseBranches(fields["branches"])
	err := errors.Join(problems[:]...)
	if err != nil {
		return Report{}, fmt.Errorf("the position is malformed: %w", err)
	}
	if r.Lineage != "" && !IsID(r.Lineage) || !isNode(r.Node) {
		return Report{}, errors.New("the position has a malformed id")
	}
	for _, flag := range r.flags() {
		*flag.set = strings.Contains("/"+fields["flags"]+"/", "/"+flag.name+"/")
	}
	switch standing := Standing(fields["standing"]); standing {
	case Asking, Outranked, Superseded:
		r.Standing = standing
	}
	return r, nil
}

// Describe returns the status that answers REPLCONF capa lineage. The fields ahead of the position
// are those that earlier releases read; master is whom a replica follows.
func Describe(r Report, master string) string {
	var ids []string
	for _, branch := range r.Branches[:min(2, len(r.Branches))] {
		ids = append(ids, branch.ID)
	}
	return fmt.Sprintf("%slineage=%s former=%s adopted=%t node=%s ids=%s empty=%t blank=%t orphaned_ms=%d master=%s position=%s",
		replyPrefix, r.Lineage, strings.Join(r.Former, ","), r.Adopted, r.Node,
		strings.Join(ids, ","), r.Empty, r.StartedBlank, r.OrphanedMs, master, r)
}

// FromReply reads what Describe wrote. An earlier release, like Redis, has to be asked for INFO.
func FromReply(status string) (r Report, master string, ok bool) {
	rest, ok := strings.CutPrefix(status, replyPrefix)
	fields := pairs(strings.Fields(rest), "=")
	r, err := Parse(fields["position"])
	return r, fields["master"], ok && err == nil
}

// WithOrigin adds what an earlier release said in its answer to REPLCONF to a report made from its
// INFO, or from nothing if it refused that.
func (r Report) WithOrigin(status string) (Report, bool) {
	rest, ok := strings.CutPrefix(status, replyPrefix)
	if !ok {
		return r, false
	}
	fields := pairs(strings.Fields(rest), "=")
	if IsID(fields["lineage"]) {
		r.Lineage = fields["lineage"]
	}
	if isNode(fields["node"]) {
		r.Node = fields["node"]
	}
	r.Former = validIDs(strings.Split(fields["former"], ",")...)
	if len(r.Branches) == 0 {
		// Without INFO its offsets are unknown, and nothing is taken to be lacking on those branches.
		for _, id := range validIDs(strings.Split(fields["ids"], ",")...) {
			r.Branches = append(r.Branches, Branch{ID: id, First: unknownOffset})
			r.Offset = unknownOffset
		}
	}
	r.Adopted = fields["adopted"] == "true"
	r.Empty = fields["empty"] == "true"
	r.StartedBlank = fields["blank"] == "true"
	r.OrphanedMs, _ = parseOffset(fields["orphaned_ms"]) // zero will do
	return r, true
}

// FromInfo reads a server's INFO, with its default sections. For Redis and for earlier releases it
// works out what it can, and fails while they load.
func FromInfo(info string) (r Report, master string, ok bool) {
	fields := pairs(strings.Fields(info), ":")
	if fields["master_host"] != "" {
		master = net.JoinHostPort(fields["master_host"], fields["master_port"])
	}
	r, err := Parse(fields["position"])
	if err == nil {
		return r, master, true
	}
	if fields["loading"] == "1" || fields["role"] == "" {
		return Report{}, master, false
	}
	r = Report{Replica: fields["role"] != "master"}
	for _, name := range []string{"run_id", "node_id"} {
		if fields[name] != "" && isNode(fields[name]) {
			r.Node = fields[name]
		}
	}
	if IsID(fields["lineage_id"]) {
		r.Lineage = fields["lineage_id"]
	}
	r.Empty = strings.Contains(info, "# Keyspace") && !strings.Contains(info, ":keys=")
	r.Offset, _ = parseOffset(fields["master_repl_offset"]) // zero will do
	r.Written = r.Offset
	for _, id := range validIDs(fields["master_replid"], fields["master_replid2"]) {
		r.Branches = append(r.Branches, Branch{ID: id})
	}
	second, err := parseOffset(fields["second_repl_offset"])
	if err == nil && second > 0 && len(r.Branches) == 2 {
		r.Branches[0].First = second - 1
	}
	// Keys replayed from an AOF are not counted as loaded, and a second id means a promotion.
	uptime, err := strconv.ParseFloat(fields["uptime_in_seconds"], 64)
	young := err == nil && uptime < BlankFor.Seconds()
	loadedNothing := fields["rdb_last_load_keys_loaded"] == "0" && fields["aof_enabled"] == "0"
	r.StartedBlank = young && loadedNothing && !r.Replica && len(r.Branches) == 1
	return r, master, true
}

func pairs(words []string, separator string) map[string]string {
	fields := map[string]string{}
	for _, word := range words {
		name, value, found := strings.Cut(word, separator)
		if found {
			fields[name] = value
		}
	}
	return fields
}

func isNode(text string) bool { return len(text) <= maxNodeLength && isHex(text) }

// validIDs leaves out the zeros with which Redis says that it has no id.
func validIDs(ids ...string) (valid []string) {
	for _, id := range ids {
		if IsID(id) && strings.Trim(id, "0") != "" && len(valid) < maxFormer {
			valid = append(valid, id)
		}
	}
	return valid
}
