package sentinel

import (
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/sentinel/internal/frontend"
	"github.com/understudy-db/understudy/actors/sentinel/internal/terms"
	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errNoSuchMaster = frontend.Error("ERR No such master with that name")

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func (s *sentinel) commands() []*frontend.Command {
	sub := func(name string, arity int, usage, summary string, run func(*frontend.Call) error) *frontend.Command {
		return &frontend.Command{Name: name, Arity: arity, Flags: redis.Admin, Syntax: usage, Summary: summary, Run: run}
	}
	// Valkey says primary for master.
	also := func(alias string, command *frontend.Command) *frontend.Command {
		command.Alias = alias
		command.Summary += " Also named " + strings.ToUpper(alias) + "."
		return command
	}
	const name = "<master-name>"
	const anytime = redis.Loading | redis.Stale
	return []*frontend.Command{
		{Name: "role", Arity: 1, Flags: anytime | redis.Admin | redis.NoScript | redis.Fast, Summary: "Says that this is a sentinel, and of which masters.", Run: s.role},
		{Name: "publish", Arity: 3, Flags: anytime | redis.PubSub | redis.Fast, Group: "pubsub", Summary: "Takes another sentinel's hello.", Run: s.publish},
		{Name: "shutdown", Arity: -1, Flags: anytime | redis.Admin | redis.NoScript | redis.NoMulti | redis.AllowBusy, Summary: "Stops the sentinel.", Run: s.shutdownCommand},
		{Name: "sentinel", Arity: -2, Flags: redis.Admin, Group: "sentinel", Summary: "Inspects and manages the watched masters.", Subcommands: []*frontend.Command{
			sub("ckquorum", 3, name, "Says whether enough sentinels are up to agree on a failure and elect a leader.", s.ofGroup(s.checkQuorum)),
			sub("config", -4, "GET <pattern> ... | SET <name> <value> ...", "Reads or changes the settings that concern all masters.", s.config),
			sub("debug", -2, "[<name> <milliseconds> ...]", "Reads or changes the sentinel's timings.", s.debug),
			sub("events", -2, "[<master-name>|* [<after-id>]]", "Lists recent events with their times, oldest first.", s.listEvents),
			sub("failover", -3, name+" [COORDINATED | "+overrideSyntax+"]", "Replaces the master now, without an election: by the best replica, or by the server named.", s.ofGroup(s.forceFailover)),
			sub("flushconfig", 2, "", "Writes the sentinel's state to disk.", s.saveAndReply),
			sub("forget", -4, name+" <sentinel-id> [[<sentinel-id> ...] FORCE]", "Drops dead sentinels everywhere, if a majority agrees or by force.", s.ofGroup(s.forget)),
			also("get-primary-addr-by-name", sub("get-master-addr-by-name", 3, name, "Gives the master's host and port.", s.masterAddress)),
			sub("info-cache", -2, "[<master-name> ...]", "Gives the last INFO of each server.", s.infoCache),
			also("is-primary-down-by-addr", sub("is-master-down-by-addr", 6, "<ip> <port> <epoch> <id>|*", "Says whether a master seems down, and votes if given an id.", s.isMasterDown)),
			also("primary", sub("master", 3, name, "Describes a master.", s.ofGroup(s.describeMaster))),
			also("primaries", sub("masters", 2, "", "Describes every master.", s.describeMasters)),
			sub("meet", 5, name+" <host> <port>", "Adds a replica that the master cannot list, since it is down.", s.ofGroup(s.meet)),
			sub("monitor", 6, name+" <host> <port> <quorum>", "Starts watching a master.", s.monitorMaster),
			sub("myid", 2, "", "Gives this sentinel's id.", func(c *frontend.Call) error {
				c.BulkString(s.state.Id)
				return nil
			}),
			sub("pending-scripts", 2, "", "Lists the scripts that are running or waiting to.", s.pendingScripts),
			sub("remove", 3, name, "Stops watching a master.", s.ofGroup(func(c *frontend.Call, g *group) error {
				s.unwatch(g)
				return s.saveAndReply(c)
			})),
			sub("replicas", 3, name, "Describes a master's replicas.", s.ofGroup(s.describeReplicas)),
			sub("reset", 3, "<pattern>", "Learns the replicas and sentinels of the matching masters afresh.", s.reset),
			sub("sentinels", 3, name, "Describes the other sentinels of a master.", s.ofGroup(s.describePeers)),
			sub("set", -5, name+" <option> <value> ...", "Changes the settings of a master.", s.ofGroup(s.setOptions)),
			sub("simulate-failure", -3, "[CRASH-AFTER-ELECTION] [CRASH-AFTER-PROMOTION] [HELP]", "Makes the sentinel exit during its next failover.", s.simulateFailure),
			sub("slaves", 3, name, "Is the old name of REPLICAS.", s.ofGroup(s.describeReplicas)),
		}},
	}
}

func (s *sentinel) ofGroup(run func(*frontend.Call, *group) error) func(*frontend.Call) error {
	return func(c *frontend.Call) error {
		g := s.groupNamed(c.Args[2])
		if g == nil {
			return errNoSuchMaster
		}
		return run(c, g)
	}
}

func (s *sentinel) role(c *frontend.Call) error {
	c.Array(2)
	c.BulkString("sentinel")
	c.Array(len(s.groups))
	for _, g := range s.groups {
		c.BulkString(g.Name)
	}
	return nil
}

func (s *sentinel) publish(c *frontend.Call) error {
	if c.Args[1] != terms.HelloChannel {
		return frontend.Errorf("Only HELLO messages are accepted by Sentinel instances.")
	}
	name, hello := terms.ParseHello(c.Args[2])
	g := s.groupNamed(name)
	if g == nil {
		c.Int(1)
		return nil
	}
	// Waiting for the monitor keeps a client from filling its mailbox.
	s.system.Send(g.monitor, &pb.SentinelMessage{Body: &pb.SentinelMessage_Hello{Hello: hello}})
	return s.withViews(c, []*group{g}, func() { c.Int(1) })
}

func (s *sentinel) shutdownCommand(c *frontend.Call) error {
	for _, option := range c.Args[1:] {
		switch strings.ToLower(option) {
		case "nosave", "save", "now", "force", "safe", "failover":
		case "abort":
			return frontend.Errorf("No shutdown in progress.")
		default:
			return frontend.ErrSyntax
		}
	}
	c.Suspend() // the connection closes without a reply
	s.system.Log().Warn("A client has sent SHUTDOWN, so the sentinel stops.")
	s.shutDown()
	return nil
}

func (s *sentinel) masterAddress(c *frontend.Call) error {
	g := s.groupNamed(c.Args[2])
	// No address is better than that of another group's data.
	if g != nil && !g.view.MasterIsStranger {
		c.BulkStrings(terms.Shown(s.state.Globals, g.view.Master.Address), decimal(g.view.Master.Address.Port))
	} else {
		c.NullArray()
	}
	return nil
}

// isMasterDown is how a Redis sentinel asks what ours ask by gossip.
func (s *sentinel) isMasterDown(c *frontend.Call) error {
	port, portOK := resp.ParseInt(c.Args[3])
	epoch, epochOK := resp.ParseInt(c.Args[4])
	if !portOK || !epochOK {
		return frontend.ErrNotInteger
	}
	ask := &pb.SentinelAsk{Master: terms.Address(c.Args[2], port), Epoch: epoch}
	if c.Args[5] != "*" {
		ask.Candidate = c.Args[5]
	}
	reply := func(report *pb.SentinelReport) error {
		c.Array(3)
		c.Flag(report.GetDown())
		vote := report.GetVote()
		if vote.GetLeader() != "" {
			c.BulkString(vote.Leader)
		} else {
			c.BulkString("*")
		}
		c.Int(report.GetVote().GetEpoch())
		return nil
	}
	at := slices.IndexFunc(s.groups, func(g *group) bool { return terms.Same(g.view.Master.Address, ask.Master) })
	if at < 0 {
		return reply(nil)
	}
	finish := c.Suspend()
	request := s.asked.add(func(answer proto.Message) {
		message, _ := answer.(*pb.SentinelMessage)
		finish(func() error { return reply(message.GetReport()) })
	})
	s.system.Send(s.groups[at].monitor, &pb.SentinelMessage{Request: request, Body: &pb.SentinelMessage_Ask{Ask: ask}})
	return nil
}

func (s *sentinel) reset(c *frontend.Call) error {
	matching := slices.DeleteFunc(slices.Clone(s.groups), func(g *group) bool { return !glob.Match(c.Args[2], g.Name) })
	return s.askGroups(c, matching, &pb.SentinelRequest{Action: pb.SentinelRequest_ACTION_RESET}, func() { c.Count(len(matching)) })
}

func (s *sentinel) checkQuorum(c *frontend.Call, g *group) error {
	usable := int64(1)
	for _, peer := range g.view.Peers {
		if peer.Voter && peer.DownSince == 0 {
			usable++
		}
	}
	var lacks []string
	if usable < g.Options.Quorum {
		lacks = append(lacks, "Not enough available Sentinels to reach the specified quorum for this master")
	}
	if usable < int64(terms.Majority(terms.Voters(g.view))) {
		lacks = append(lacks, "Not enough available Sentinels to reach the majority and authorize a failover")
	}
	if len(lacks) > 0 {
		return frontend.Error("NOQUORUM " + decimal(usable) + " usable Sentinels. " + strings.Join(lacks, ". "))
	}
	c.Status("OK " + decimal(usable) + " usable Sentinels. Quorum and failover authorization can be reached")
	return nil
}

func (s *sentinel) simulateFailure(c *frontend.Call) error {
	var afterElection, afterPromotion bool
	for _, flag := range c.Args[2:] {
		switch strings.ToLower(flag) {
		case "crash-after-election":
			afterElection = true
		case "crash-after-promotion":
			afterPromotion = true
		case "help":
			c.BulkStrings("crash-after-election", "crash-after-promotion")
			return nil
		default:
			return frontend.Errorf("Unknown failure simulation specified")
		}
	}
	s.crashAfterElection, s.crashAfterPromotion = afterElection, afterPromotion
	s.system.Log().Warn("This sentinel will exit during the next failover that it leads, as SENTINEL SIMULATE-FAILURE asks.")
	s.reconfigure()
	c.OK()
	return nil
}
