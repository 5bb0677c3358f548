package saving

import (
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/loader"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (s *Saving) installDebug() {
	s.e.Commands.AddDebug(
		engine.DebugCommand{Name: "reload", Arity: -2, Run: s.reload, Syntax: "[MERGE] [NOFLUSH] [NOSAVE]",
			Summary: "Saves the RDB file and loads it again. NOFLUSH adds it to the data, and MERGE lets its keys replace others."},
		engine.DebugCommand{Name: "loadaof", Arity: 2, Run: s.loadAOF, Summary: "Syncs the AOF and loads it in place of the data."},
		engine.DebugCommand{Name: "aof-flush-sleep", Arity: 3, Run: s.delayLogWrites, Syntax: "<microseconds>", Summary: "Delays every write to the AOF."},
	)
}

func (s *Saving) delayLogWrites(c *engine.Call) error {
	const longestUs = 60_000_000
	delay, err := redis.IntegerIn(c.Args[2], 0, longestUs, nil)
	if err != nil {
		return err
	}
	s.log.DelayWrites(delay)
	c.OK()
	return nil
}

func (s *Saving) loadUnderWay() bool {
	_, found := s.loader.Progress()
	return found || s.e.Mode.Loading
}

func (s *Saving) reload(c *engine.Call) error {
	options, known := optionsAmong(c.Args[2:], "nosave", "noflush", "merge")
	switch {
	case !known:
		return redis.Error("ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.")
	case s.loadUnderWay():
		return loader.ErrLoading
	case !c.CanSuspend():
		return errCannotSuspend
	}
	if !slices.Contains(options, "nosave") {
		err := s.await(c, &pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_SAVE})
		if err != nil {
			return err
		}
	}
	return s.loadAgain(c, &pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_RELOAD, Options: options})
}

func (s *Saving) loadAOF(c *engine.Call) error {
	switch {
	case s.loadUnderWay():
		return loader.ErrLoading
	case !c.CanWait():
		return errCannotSuspend
	}
	return s.loadAgain(c, &pb.PersistenceRequest{Occasion: pb.Occasion_OCCASION_REPLAY})
}

// loadAgain gives the command the outcome of a load. Other clients get LOADING from now on, so that
// the load undoes no write of theirs; or they wait, if the command is part of a transaction.
func (s *Saving) loadAgain(c *engine.Call, request *pb.PersistenceRequest) error {
	s.loader.Hold(true)
	if !c.CanWait() {
		err := s.await(c, request)
		s.loader.Hold(false)
		return replyWith(err)(c)
	}
	client := c.Client
	s.ask(request, func(err error) {
		s.loader.Hold(false)
		s.e.Resume(client, replyWith(err))
	})
	return c.Wait(engine.Wait{SurvivesDemotion: true})
}
