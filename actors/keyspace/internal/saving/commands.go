package saving

import (
	"errors"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

const errShutdownFailed = redis.Error("ERR Errors trying to SHUTDOWN. Check logs.")

func (s *Saving) installCommands() {
	const referred = redis.Admin | redis.NoScript | redis.NoAsyncLoading | redis.Suspends
	s.e.Commands.Add("server", 0,
		&engine.Spec{Name: "save", Arity: 1, Flags: referred | redis.NoMulti, Run: refer, Since: "1.0.0",
			Summary: "Writes the RDB file while other clients wait."},
		&engine.Spec{Name: "bgsave", Arity: -1, Flags: referred, Run: bgsave, Since: "1.0.0",
			Syntax: "[SCHEDULE|CANCEL]", Summary: "Writes the RDB file in the background, or stops that."},
		&engine.Spec{Name: "bgrewriteaof", Arity: 1, Flags: referred, Run: refer, Since: "1.0.0",
			Summary: "Rewrites the append-only file in the background."},
		&engine.Spec{Name: "lastsave", Arity: 1, Flags: redis.Loading | redis.Stale | redis.Fast, Categories: redis.CatAdmin | redis.CatDangerous,
			Run: s.lastsave, Since: "1.0.0", Summary: "Returns the Unix time of the last successful save.", Tips: []string{"nondeterministic_output"}},
		&engine.Spec{Name: "shutdown", Arity: -1, Run: s.shutdown, Since: "1.0.0",
			Flags:  redis.Admin | redis.NoScript | redis.Loading | redis.Stale | redis.NoMulti | redis.AllowBusy,
			Syntax: "[NOSAVE|SAVE] [NOW] [FORCE] [SAFE] [FAILOVER] [ABORT]", Summary: "Makes the data safe on disk and stops the server."},
	)
}

func refer(c *engine.Call) error { return c.Refer(tree.Snapshot) }

func bgsave(c *engine.Call) error {
	known := len(c.Args) == 2 && (redis.Is(c.Args[1], "schedule") || redis.Is(c.Args[1], "cancel"))
	if len(c.Args) > 1 && !known {
		return redis.ErrSyntax
	}
	return refer(c)
}

func (s *Saving) lastsave(c *engine.Call) error {
	c.Int(s.status.SavedAtMs / 1000)
	return nil
}

// optionsAmong returns the distinct options in lower case, and whether all are known.
func optionsAmong(args [][]byte, known ...string) (options []string, ok bool) {
	for _, arg := range args {
		option := strings.ToLower(string(arg))
		if !slices.Contains(known, option) {
			return nil, false
		}
		if !slices.Contains(options, option) {
			options = append(options, option)
		}
	}
	return options, true
}

// shutdown makes only its own client wait, since replicas must be served meanwhile.
func (s *Saving) shutdown(c *engine.Call) error {
	options, known := optionsAmong(c.Args[1:], "save", "nosave", "now", "force", "safe", "failover", "abort")
	noSave, abort := slices.Contains(options, "nosave"), slices.Contains(options, "abort")
	contradictory := noSave && slices.Contains(options, "save") || abort && len(options) > 1
	switch {
	case !known || contradictory:
		return redis.ErrSyntax
	case !c.CanWait():
		return errCannotSuspend
	case s.e.Suspended() && !noSave && !abort:
		// Its flag let it pass the check that has the busy script's own error.
		c.Flags &^= redis.AllowBusy
		return s.e.CheckTurn(c)
	}
	client, spec := c.Client, c.Spec
	s.ask(&pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_SHUTDOWN, Options: options}, func(err error) {
		// CLIENT UNBLOCK may have let it go on to another command.
		if client.Waiting().Spec == spec {
			s.e.Resume(client, replyWith(err))
		}
	})
	return c.Wait(engine.Wait{SurvivesDemotion: true, OnTimeout: replyWith(errShutdownFailed)})
}

func replyWith(err error) func(*engine.Call) error {
	return func(c *engine.Call) error {
		if err == nil {
			c.OK()
		}
		return err
	}
}

// ApplySettings lets the snapshot actor turn the AOF on or off, or move it, before CONFIG SET replies.
func (s *Saving) ApplySettings(c *engine.Call, previous *pb.Settings) error {
	settings := s.e.Settings
	switched := settings.Persistence.Appendonly != s.log.Enabled()
	moved := settings.Persistence.Appendonly && settings.Process.Dir != previous.Process.Dir
	if s.e.Mode.Loading || !switched && !moved {
		return nil
	}
	err := s.await(c, &pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_SETTINGS, Settings: proto.CloneOf(settings)})
	if err != nil {
		// CONFIG SET puts it into a reply of its own.
		return errors.New(err.Error())
	}
	return nil
}

// FlushedAll keeps the flushed data from coming back out of the RDB file.
func (s *Saving) FlushedAll(c *engine.Call) {
	if s.e.Mode.Loading {
		return
	}
	// In a batch of its own, FLUSHALL can be cut from the log without harm to the writes before it.
	// Amid a master's stream the position is not known, and no batch leaves without one.
	if !c.Obeyed() {
		s.log.Flush()
	}
	request := &pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_FLUSHED_ALL}
	if len(s.e.Settings.Persistence.Save) == 0 || c.Caller != nil {
		s.tell(request)
		return
	}
	_ = s.await(c, request) // a save that fails is tried again in the background
}
