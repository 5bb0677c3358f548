package lineage

import (
	"fmt"
	"strconv"
	"strings"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Capability is the REPLCONF capa that asks a master to describe its data. Redis ignores
// capabilities that it does not know, and answers a plain OK.
const Capability = "lineage"

const replyPrefix = "OK origin=1 "

// Describe returns the status reply that carries an origin.
func Describe(o *pb.DatasetOrigin) string {
	return fmt.Sprintf("%slineage=%s former=%s adopted=%t node=%s ids=%s empty=%t blank=%t orphaned_ms=%d",
		replyPrefix, o.Lineage, strings.Join(o.FormerLineages, ","), o.Adopted, o.Instance,
		strings.Join(o.ReplicationIds, ","), o.Empty, o.StartedBlank, o.OrphanedMs)
}

// FromReply reads what Describe wrote. It returns nil for any other reply.
func FromReply(status string) *pb.DatasetOrigin {
	rest, ok := strings.CutPrefix(status, replyPrefix)
	if !ok {
		return nil
	}
	fields := pairs(rest, "=")
	o := &pb.DatasetOrigin{
		FormerLineages: validIDs(strings.Split(fields["former"], ",")...),
		Adopted:        fields["adopted"] == "true",
		Instance:       fields["node"],
		ReplicationIds: validIDs(strings.Split(fields["ids"], ",")...),
		Empty:          fields["empty"] == "true",
		StartedBlank:   fields["blank"] == "true",
	}
	o.OrphanedMs, _ = strconv.ParseInt(fields["orphaned_ms"], 10, 64)
	if Valid(fields["lineage"]) {
		o.Lineage = fields["lineage"]
	}
	return o
}

// FromInfo works out what it can from Redis's INFO. It returns nil while that server is loading.
func FromInfo(info string) *pb.DatasetOrigin {
	fields := pairs(info, ":")
	if fields["loading"] == "1" {
		return nil
	}
	o := &pb.DatasetOrigin{
		Instance:       fields["run_id"],
		ReplicationIds: validIDs(fields["master_replid"], fields["master_replid2"]),
		Empty:          strings.Contains(info, "# Keyspace") && !strings.Contains(info, ":keys="),
	}
	// Keys replayed from an AOF are not counted as loaded, and a second id means a promotion.
	uptime, err := strconv.ParseFloat(fields["uptime_in_seconds"], 64)
	o.StartedBlank = err == nil && uptime < BlankFor.Seconds() && fields["role"] == "master" &&
		fields["rdb_last_load_keys_loaded"] == "0" && fields["aof_enabled"] == "0" && len(o.ReplicationIds) == 1
	return o
}

func pairs(text, separator string) map[string]string {
	fields := map[string]string{}
	for word := range strings.FieldsSeq(text) {
		if name, value, ok := strings.Cut(word, separator); ok {
			fields[name] = value
		}
	}
	return fields
}

func validIDs(ids ...string) (valid []string) {
	for _, id := range ids {
		if Valid(id) && strings.Trim(id, "0") != "" {
			valid = append(valid, id)
		}
	}
	return valid
}
