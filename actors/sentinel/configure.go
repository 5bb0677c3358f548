package sentinel

import (
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/monitor"
	"github.com/understudy-db/understudy/actors/sentinel/internal/store"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/glob"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errDuplicateMaster = frontend.Error("ERR Duplicate master name.")

func (s *sentinel) monitorMaster(c *frontend.Call) error {
	master, refusal := store.NewMaster(s.periods, s.state.Globals, c.Args[2], c.Args[3], c.Args[4], c.Args[5])
	if refusal != "" {
		return frontend.Errorf("%v", refusal)
	}
	address := master.Topology.Master
	if !terms.IsNamed(address) {
		err := s.addMaster(master)
		if err != nil {
			return err
		}
		return s.saveAndReply(c)
	}
	finish := c.Suspend()
	request := s.asked.add(func(answer proto.Message) {
		err := frontend.Errorf("%v", store.BadHost)
		resolved, _ := answer.(*pb.SentinelResolved)
		if len(resolved.GetIps()) > 0 {
			address.Ip = resolved.Ips[0]
			err = s.addMaster(master)
		}
		if err != nil {
			finish(func() error { return err })
		} else {
			s.saveAndFinish(c, finish)
		}
	})
	go func(host string) {
		resolved := monitor.Resolve(s.lifetime, s.system.Network(), host)
		resolved.Request = request
		s.system.SendTo(tree.Sentinel, resolved)
	}(address.Host)
	return nil
}

func (s *sentinel) addMaster(master *pb.SentinelMaster) error {
	if s.groupNamed(master.Name) != nil {
		return errDuplicateMaster
	}
	// A master that was removed and added again must not get a second vote in an old epoch.
	master.Vote.Epoch = s.state.CurrentEpoch
	s.state.Masters = append(s.state.Masters, master)
	s.watch(master)
	return nil
}

// setOptions applies all of its options or none.
func (s *sentinel) setOptions(c *frontend.Call, g *group) error {
	options := proto.CloneOf(g.Options)
	var changes []string
	for rest := c.Args[3:]; len(rest) > 0; {
		field, known := store.Find(store.OptionFields(options), rest[0])
		switch {
		case known && len(rest) >= 2:
			err := s.setOption(field, rest[1])
			if err != nil {
				return err
			}
			changes, rest = append(changes, field.Name+" "+shownValue(field, rest[1])), rest[2:]
		case strings.EqualFold(rest[0], "rename-command") && len(rest) >= 3:
			if rest[1] == "" || rest[2] == "" {
				return frontend.Errorf("Invalid argument '' for SENTINEL SET 'rename-command'")
			}
			store.Rename(options, rest[1], rest[2])
			changes, rest = append(changes, conf.Join("rename-command", rest[1], rest[2])), rest[3:]
		default:
			return frontend.Errorf("Unknown option or number of arguments for SENTINEL SET '%s'", frontend.Excerpt(rest[0]))
		}
	}
	g.Options = options
	s.reconfigure()
	for _, change := range changes {
		s.event(g, "+set", g.describe()+" "+change, true)
	}
	return s.saveAndReply(c)
}

func shownValue(field store.Field, value string) string {
	if field.Secret {
		return "******"
	}
	return conf.Join(frontend.Excerpt(value))
}

func (s *sentinel) setOption(field store.Field, value string) error {
	switch {
	case field.Script && s.state.Globals.DenyScriptsReconfig:
		return frontend.Errorf("Reconfiguration of scripts path is denied for security reasons. " +
			"Check the deny-scripts-reconfig configuration directive in your Sentinel configuration")
	case field.Script && value != "" && !store.IsExecutable(conf.Resolve(s.settings, value)):
		if field.Name == "notification-script" {
			return frontend.Errorf("Notification script seems non existing or non executable")
		}
		return frontend.Errorf("Client reconfiguration script seems non existing or non executable")
	case field.Set(value) != nil:
		return frontend.Errorf("Invalid argument '%s' for SENTINEL SET '%s'", frontend.Excerpt(value), field.Name)
	}
	return nil
}

func (s *sentinel) config(c *frontend.Call) error {
	switch {
	case strings.EqualFold(c.Args[2], "get"):
		s.getConfig(c)
		return nil
	case strings.EqualFold(c.Args[2], "set") && len(c.Args) >= 5:
		return s.setConfig(c)
	}
	return frontend.Errorf("Only SENTINEL CONFIG GET <param> [<param> <param> ...]/ SET <param> <value> [<param> <value> ...] are supported.")
}

func (s *sentinel) getConfig(c *frontend.Call) {
	var all, found []string
	for _, field := range store.GlobalFields(s.state.Globals) {
		all = append(all, field.Name, field.Get())
	}
	all = append(all, "loglevel", s.state.Loglevel)
	seen := map[string]bool{}
	for _, pattern := range c.Args[3:] {
		for pair := range slices.Chunk(all, 2) {
			if !seen[pair[0]] && glob.MatchFold(pattern, pair[0]) {
				seen[pair[0]], found = true, append(found, pair...)
			}
		}
	}
	frontend.WriteFields(c.Writer, found...)
}

func (s *sentinel) setConfig(c *frontend.Call) error {
	globals, level, seen := proto.CloneOf(s.state.Globals), s.state.Loglevel, map[string]bool{}
	for pair := range slices.Chunk(c.Args[3:], 2) {
		name := strings.ToLower(frontend.Excerpt(pair[0]))
		field, known := store.Find(store.GlobalFields(globals), name)
		var valid bool
		switch {
		case !known && name != "loglevel":
			return frontend.Errorf("Invalid argument '%s' to SENTINEL CONFIG SET", frontend.Excerpt(pair[0]))
		case seen[name]:
			return frontend.Errorf("Duplicate argument '%s' to SENTINEL CONFIG SET", pair[0])
		case len(pair) < 2:
			return frontend.Errorf("Missing argument '%s' value", pair[0])
		case known:
			valid = field.Set(pair[1]) == nil
		default:
			level = strings.ToLower(pair[1])
			valid = slices.Contains([]string{"debug", "verbose", "notice", "warning", "nothing"}, level)
		}
		seen[name] = true
		if !valid {
			return frontend.Errorf("Invalid value '%s' to SENTINEL CONFIG SET '%s'", frontend.Excerpt(pair[1]), pair[0])
		}
	}
	s.state.Globals = globals
	if level != s.state.Loglevel {
		s.state.Loglevel, s.settings.Process.Loglevel = level, level
		s.shareSettings()
	}
	s.reconfigure()
	return s.saveAndReply(c)
}

func (s *sentinel) debug(c *frontend.Call) error {
	periods := proto.CloneOf(s.periods)
	fields := store.PeriodFields(periods)
	if len(c.Args) == 2 {
		var pairs []string
		for _, field := range fields {
			pairs = append(pairs, field.Name, field.Get())
		}
		frontend.WriteFields(c.Writer, pairs...)
		return nil
	}
	for pair := range slices.Chunk(c.Args[2:], 2) {
		field, known := store.Find(fields, pair[0])
		if !known || len(pair) < 2 {
			return frontend.Errorf("Unknown option or number of arguments for SENTINEL DEBUG '%s'", frontend.Excerpt(pair[0]))
		}
		if field.Set(pair[1]) != nil {
			return frontend.Errorf("Invalid argument '%s' for SENTINEL DEBUG '%s'", frontend.Excerpt(pair[1]), pair[0])
		}
	}
	s.periods = periods
	s.reconfigure()
	c.OK()
	return nil
}
