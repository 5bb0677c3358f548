package store

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errUnrecognized Refusal = "Unrecognized sentinel configuration statement."

type parser struct {
	state    *pb.SentinelState
	settings *pb.Settings
	declared map[string]string // the file of each master's monitor line
}

// parse reads the "sentinel" lines of a configuration, in whatever order they come.
func parse(settings *pb.Settings, lines []conf.Line) (*pb.SentinelState, error) {
	p := parser{settings: settings, declared: map[string]string{}}
	p.state = &pb.SentinelState{Globals: &pb.SentinelGlobals{DenyScriptsReconfig: true}, Loglevel: settings.Process.Loglevel}
	p.state.Users = JoinUsers(settings.Security.User)
	stage := func(line conf.Line) int {
		switch {
		case len(line.Words) <= 3:
			return 0
		case strings.EqualFold(line.Words[1], "monitor"):
			return 1
		}
		return 2
	}
	for _, line := range slices.SortedStableFunc(slices.Values(lines), func(a, b conf.Line) int { return stage(a) - stage(b) }) {
		err := p.line(line.File, strings.ToLower(line.Words[1]), line.Words[2:])
		if err != nil {
			return nil, line.Fail(err)
		}
	}
	return p.state, nil
}

// JoinUsers puts user directives in the form that the state holds them in.
func JoinUsers(directives []*pb.Words) (users []string) {
	for _, user := range directives {
		users = append(users, conf.Join(user.Words...))
	}
	return users
}

func fileGlobals(g *pb.SentinelGlobals) []Field {
	return append(GlobalFields(g), Field{Name: "deny-scripts-reconfig", flag: &g.DenyScriptsReconfig})
}

func (p *parser) line(file, name string, args []string) error {
	switch {
	case len(args) == 0:
		return errUnrecognized
	case len(args) == 1:
		return p.global(name, args[0])
	case name == "monitor" && len(args) == 4:
		return p.monitor(file, args)
	case name == "monitor":
		return Refusal("monitor takes a name, a host, a port and a quorum.")
	}
	master := MasterNamed(p.state, args[0])
	if master == nil {
		return Refusal("No such master with specified name.")
	}
	return p.masterLine(master, name, args[1:])
}

func (p *parser) global(name, value string) (err error) {
	switch name {
	case "myid":
		p.state.Id = value
		if !terms.IsID(value) {
			return Refusal("Malformed Sentinel id in myid option.")
		}
		return nil
	case "current-epoch":
		p.state.CurrentEpoch, err = parseEpoch(value)
		return err
	}
	field, ok := Find(fileGlobals(p.state.Globals), name)
	if ok {
		return field.Set(value)
	}
	return errUnrecognized
}

func parseEpoch(text string) (int64, error) {
	epoch, ok := resp.ParseInt(text)
	if !ok || !terms.ValidEpoch(epoch) {
		return 0, ErrInvalid
	}
	return epoch, nil
}

func (p *parser) monitor(file string, args []string) error {
	master, refusal := NewMaster(terms.DefaultPeriods(), p.state.Globals, args[0], args[1], args[2], args[3])
	switch earlier := MasterNamed(p.state, args[0]); {
	case refusal == BadHost:
		return Refusal("Can't resolve instance hostname. A host name needs 'sentinel resolve-hostnames yes'.")
	case refusal != "":
		return refusal
	case earlier == nil:
		p.state.Masters = append(p.state.Masters, master)
	case p.declared[master.Name] == file:
		return Refusal("Duplicate master name.")
	default:
		// A rewrite repeats, with the present address, what an included file declared.
		earlier.Options, earlier.Topology = master.Options, master.Topology
	}
	p.declared[master.Name] = file
	return nil
}

func (p *parser) masterLine(master *pb.SentinelMaster, name string, args []string) (err error) {
	topology := master.Topology
	switch field, isOption := Find(OptionFields(master.Options), name); {
	case isOption && len(args) == 1:
		if field.Script && args[0] != "" && !IsExecutable(conf.Resolve(p.settings, args[0])) {
			return Refusal("The script does not exist or is not executable.")
		}
		return field.Set(args[0])
	case name == "config-epoch" && len(args) == 1:
		topology.ConfigEpoch, err = parseEpoch(args[0])
	case name == "leader-epoch" && len(args) == 1:
		master.Vote.Epoch, err = parseEpoch(args[0])
	case name == "rename-command" && len(args) == 2:
		Rename(master.Options, args[0], args[1])
	case (name == "known-replica" || name == "known-slave") && len(args) == 2:
		return addKnown(topology, &topology.Replicas, args[0], args[1], "")
	case name == "known-sentinel" && len(args) == 2:
		// An old form without an id. The sentinel is found again by its hello.
	case name == "known-sentinel" && len(args) == 3 && terms.IsID(args[2]):
		if args[2] != p.state.Id {
			return addKnown(topology, &topology.Peers, args[0], args[1], args[2])
		}
	default:
		return errUnrecognized
	}
	return err
}

func addKnown(topology *pb.SentinelTopology, list *[]*pb.SentinelKnown, host, port, id string) error {
	address := terms.ParseAddress(host, port)
	if address == nil {
		return Refusal("Wrong hostname or port.")
	}
	repeats := func(known *pb.SentinelKnown) bool {
		return known.Id == id && (id != "" || terms.Same(known.Address, address))
	}
	if !slices.ContainsFunc(*list, repeats) && (id != "" || !terms.Same(topology.Master, address)) {
		*list = append(*list, &pb.SentinelKnown{Address: address, Id: id})
	}
	return nil
}

// MasterNamed finds a master, or returns nil.
func MasterNamed(state *pb.SentinelState, name string) *pb.SentinelMaster {
	for _, master := range state.GetMasters() {
		if master.Name == name {
			return master
		}
	}
	return nil
}

// format writes a state as lines that Redis's sentinel reads too.
func format(state *pb.SentinelState) (lines [][]string) {
	add := func(words ...string) { lines = append(lines, append([]string{"sentinel"}, words...)) }
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	isSet := func(field Field) bool { return field.Get() != "" && (field.number == nil || *field.number != 0) }
	add("myid", state.Id)
	add("current-epoch", number(state.CurrentEpoch))
	for _, field := range fileGlobals(state.Globals) {
		if isSet(field) {
			add(field.Name, field.Get())
		}
	}
	for _, master := range state.Masters {
		name, options, topology := master.Name, master.Options, master.Topology
		add("monitor", name, topology.Master.Host, number(topology.Master.Port), number(options.Quorum))
		for _, field := range OptionFields(options) {
			if isSet(field) && field.Name != "quorum" {
				add(field.Name, name, field.Get())
			}
		}
		for _, command := range slices.Sorted(maps.Keys(options.RenamedCommands)) {
			add("rename-command", name, command, options.RenamedCommands[command])
		}
		add("config-epoch", name, number(topology.ConfigEpoch))
		add("leader-epoch", name, number(master.Vote.Epoch))
		for _, known := range topology.Replicas {
			add("known-replica", name, known.Address.Host, number(known.Address.Port))
		}
		for _, known := range topology.Peers {
			add("known-sentinel", name, known.Address.Host, number(known.Address.Port), known.Id)
		}
	}
	return lines
}
