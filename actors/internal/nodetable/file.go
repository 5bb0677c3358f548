package nodetable

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// The file is Redis's nodes.conf with more words on its last line. One without them is Redis's own.
const (
	formatVersion = 1
	formatWord    = "understudyFormat"
	versionPrefix = "version."
	// Followed by a master's id, a dot and its data's lineage. The value is that data's epoch.
	dataPrefix = "data."
	// Under durability quorum, followed by "<node>.<voter>.<group>.<recoveries>.<formed>". The value is
	// the last epoch that the node has led.
	voterPrefix = "voter."
	// Followed by the voter id that this node has given up.
	retiredPrefix = "retired."
)

// Encode returns the content of the cluster's file.
func Encode(state *pb.ClusterState) (text []byte) {
	for _, node := range state.Nodes {
		line := Line{
			ClusterMember: &pb.ClusterMember{Node: node, Slots: node.Slots}, Myself: node.Id == state.Myself,
			Port: node.Port, Epoch: node.ConfigEpoch, Migrating: state.Migrating, Importing: state.Importing,
			Extra: fmt.Sprintf(",tls-port=%d,shard-id=%s", node.TlsPort, node.ShardId),
		}
		if node.Name != "" {
			line.Extra += ",nodename=" + node.Name
		}
		text = append(line.Append(text), '\n')
	}
	text = fmt.Appendf(text, "vars currentEpoch %d lastVoteEpoch %d %s %d", state.CurrentEpoch, state.LastVoteEpoch, formatWord, formatVersion)
	if state.Adopting {
		text = append(text, " adopting 1"...)
	}
	if state.RetiredVoter != "" {
		text = fmt.Appendf(text, " %s%s 1", retiredPrefix, state.RetiredVoter)
	}
	for _, node := range state.Nodes {
		text = fmt.Appendf(text, " %s%s %d", versionPrefix, node.Id, node.Version)
		voter := node.Voter
		if voter != nil {
			text = fmt.Appendf(text, " %s%s.%s.%s.%d.%t %d", voterPrefix, node.Id, voter.Id, voter.Group, voter.Recoveries, voter.Formed, voter.Epoch)
		}
		text = appendLedgerVars(text, node)
		if node.DataLineage != "" {
			text = fmt.Appendf(text, " %s%s.%s %d", dataPrefix, node.Id, node.DataLineage, node.DataEpoch)
		}
	}
	return append(text, '\n')
}

// Decode reads the cluster's file, or that of a Redis node.
func Decode(text []byte) (*pb.ClusterState, error) {
	d := decoder{
		state: &pb.ClusterState{Migrating: map[uint32]string{}, Importing: map[uint32]string{}},
		nodes: map[string]*pb.ClusterNode{},
	}
	lines := strings.Split(string(conf.PlainText(text)), "\n")
	// The variables come first, since a later format may have other lines.
	for _, vars := range []bool{true, false} {
		for i, line := range lines {
			words := strings.Fields(line)
			if len(words) > 0 && (words[0] == "vars") == vars {
				err := d.line(words)
				if err != nil {
					return nil, fmt.Errorf("line %d: %w", i+1, err)
				}
			}
		}
	}
	return d.state, d.finish()
}

type decoder struct {
	state *pb.ClusterState
	nodes map[string]*pb.ClusterNode
	vars  map[string]uint64
	// lineages and voters are by node.
	lineages map[string]string
	voters   map[string]*pb.ShardVoter
}

func (d *decoder) line(words []string) error {
	if words[0] == "vars" {
		return d.variables(words[1:])
	}
	const fixedFields = 8
	if len(words) < fixedFields {
		return fmt.Errorf("a node has at least %d fields", fixedFields)
	}
	flags := strings.Split(words[2], ",")
	if slices.Contains(flags, "handshake") {
		return nil
	}
	node := &pb.ClusterNode{
		Id: words[0], ShardId: words[0], MasterId: strings.TrimPrefix(words[3], "-"),
		NoFailover: slices.Contains(flags, "nofailover"), Version: d.vars[versionPrefix+words[0]],
	}
	node.DataLineage, node.Voter = d.lineages[node.Id], d.voters[node.Id]
	readLedgerVars(node, d.vars)
	node.DataEpoch = d.vars[dataPrefix+node.Id+"."+node.DataLineage]
	var err error
	node.ConfigEpoch, err = strconv.ParseUint(words[6], 10, 64)
	if err != nil {
		return fmt.Errorf("%q is no epoch", words[6])
	}
	err = errors.Join(readAddress(node, words[1]), d.readSlots(node, words[fixedFields:]))
	if err != nil {
		return err
	}
	switch myself := slices.Contains(flags, "myself"); {
	case !Valid(node):
		return errors.New("an id, a port or a range of slots is not valid")
	case d.nodes[node.Id] != nil, myself && d.state.Myself != "":
		return errors.New("the node is listed twice")
	case myself:
		d.state.Myself = node.Id
	}
	d.nodes[node.Id], d.state.Nodes = node, append(d.state.Nodes, node)
	return nil
}

func (d *decoder) variables(words []string) error {
	if len(words)%2 != 0 {
		return errors.New("a variable has no value")
	}
	d.vars, d.lineages, d.voters = map[string]uint64{}, map[string]string{}, map[string]*pb.ShardVoter{}
	for pair := range slices.Chunk(words, 2) {
		value, err := strconv.ParseUint(pair[1], 10, 64)
		if err != nil {
			return fmt.Errorf("the value of %q is no number", pair[0])
		}
		d.vars[pair[0]] = value
		rest, namesData := strings.CutPrefix(pair[0], dataPrefix)
		if namesData {
			id, lineage, _ := strings.Cut(rest, ".")
			d.lineages[id] = lineage
		}
		if pair[0] == formatWord && value > formatVersion {
			return fmt.Errorf("the file has format %d, and this release reads up to %d", value, formatVersion)
		}
		err = d.voter(pair[0], value)
		if err != nil {
			return err
		}
	}
	return nil
}

// voter reads a variable if it is one of durability quorum.
func (d *decoder) voter(name string, value uint64) error {
	retired, isRetired := strings.CutPrefix(name, retiredPrefix)
	if isRetired {
		d.state.RetiredVoter = retired
	}
	rest, isVoter := strings.CutPrefix(name, voterPrefix)
	if !isVoter {
		return nil
	}
	const fieldCount = 5
	fields := strings.Split(rest, ".")
	if len(fields) != fieldCount {
		return fmt.Errorf("%q does not describe a voter", name)
	}
	recoveries, recoveriesErr := strconv.ParseUint(fields[3], 10, 64)
	formed, formedErr := strconv.ParseBool(fields[4])
	if recoveriesErr != nil || formedErr != nil {
		return fmt.Errorf("%q does not describe a voter", name)
	}
	d.voters[fields[0]] = &pb.ShardVoter{Id: fields[1], Group: fields[2], Recoveries: recoveries, Formed: formed, Epoch: int64(value)}
	return nil
}

func readAddress(node *pb.ClusterNode, word string) error {
	fields := strings.Split(word, ",")
	address, bus, hasBus := strings.Cut(fields[0], "@")
	colon := strings.LastIndexByte(address, ':')
	if colon < 0 {
		return fmt.Errorf("%q is no address", fields[0])
	}
	node.Ip, node.Port, node.BusPort = address[:colon], port(address[colon+1:]), port(bus)
	if !hasBus {
		node.BusPort = node.Port + BusOffset
	}
	shown := node.Port
	for i, field := range fields[1:] {
		switch name, value, _ := strings.Cut(field, "="); {
		case i == 0:
			node.Hostname = field
		case name == "shard-id":
			node.ShardId = value
		case name == "nodename":
			node.Name = value
		case name == "tls-port":
			node.TlsPort = port(value)
		case name == "tcp-port":
			node.Port, node.TlsPort = port(value), shown
		}
	}
	return nil
}

// BusOffset is how far the bus port lies above the clients' port, unless cluster-port is set.
const BusOffset = 10000

// port gives a number that Valid refuses for a text that is none.
func port(text string) int64 {
	number, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return -1
	}
	return int64(number)
}

func (d *decoder) readSlots(node *pb.ClusterNode, words []string) error {
	for _, word := range words {
		inner, marked := strings.CutPrefix(strings.TrimSuffix(word, "]"), "[")
		from, rest, isRange := strings.Cut(inner, "-")
		first, last := port(from), port(from)
		if isRange && !marked {
			last = port(rest)
		}
		switch {
		case first < 0 || last < first || last >= slots.Count:
			return fmt.Errorf("%q is no slot", word)
		case !marked:
			node.Slots = append(node.Slots, uint32(first), uint32(last))
		case strings.HasPrefix(rest, ">-"):
			d.state.Migrating[uint32(first)] = rest[2:]
		case strings.HasPrefix(rest, "<-"):
			d.state.Importing[uint32(first)] = rest[2:]
		default:
			return fmt.Errorf("%q is neither a migrating nor an importing slot", word)
		}
	}
	return nil
}

func (d *decoder) finish() error {
	state := d.state
	switch {
	case state.Myself == "":
		return errors.New("no node is marked as myself")
	case d.vars == nil:
		return errors.New("the last line, which starts with vars, is missing")
	}
	state.CurrentEpoch, state.LastVoteEpoch, state.Adopting = d.vars["currentEpoch"], d.vars["lastVoteEpoch"], d.vars["adopting"] != 0
	for _, node := range state.Nodes {
		state.CurrentEpoch = max(state.CurrentEpoch, node.ConfigEpoch)
		master := d.nodes[node.MasterId]
		if master != nil && d.vars[formatWord] == 0 {
			// Redis before 7.2 has no shard ids.
			node.ShardId = master.ShardId
		}
	}
	needed := []string{cmp.Or(d.nodes[state.Myself].MasterId, state.Myself)}
	for _, marks := range []map[uint32]string{state.Migrating, state.Importing} {
		for _, id := range marks {
			needed = append(needed, id)
		}
	}
	for _, id := range needed {
		if d.nodes[id] == nil {
			return fmt.Errorf("node %q is named but has no line", id)
		}
	}
	return nil
}
