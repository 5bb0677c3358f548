package config

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// rewrite returns the command that saves the running settings, ACL users included.
func rewrite(task pb.FileTask) func(*engine.Call) error {
	return func(c *engine.Call) error {
		if c.Settings().Process.ConfigFile == "" {
			return conf.ErrNoFile
		}
		return c.UseFile(&pb.FileRequest{Task: task}, reportRewrite)
	}
}

func reportRewrite(c *engine.Call, answer *pb.FileAnswer) error {
	log, path := c.Engine().Log, c.Settings().Process.ConfigFile
	if answer.Error != "" {
		log.Warn("Could not save the running settings to " + path + ", so a restart would lose the changes: " + answer.Error)
		return redis.Errorf("Rewriting config file: %s", answer.Error)
	}
	log.Info("Saved the running settings to " + path + ".")
	c.OK()
	return nil
}

// proposal is the arguments of a CONFIG SET, ready to be tried without touching the disk.
type proposal struct {
	// pairs leaves out dir, the one directive whose value is checked against the disk.
	pairs []string
	// dir is that value as the files actor has resolved it, if it was given.
	dir string
}

func prepare(c *engine.Call, pairs []string) (proposal, error) {
	var others []string
	for pair := range slices.Chunk(pairs, 2) {
		if !strings.EqualFold(pair[0], "dir") {
			others = append(others, pair...)
		}
	}
	if len(others) == len(pairs) {
		return proposal{pairs: pairs}, nil
	}
	answer, err := c.AwaitFile(&pb.FileRequest{
		Task:       pb.FileTask_FILE_TASK_TRY_DIRECTIVES,
		Directives: redis.CloneArgs(c.Args[2:]),
		Local:      c.Client.Peer.Local,
		Loading:    callerOf(c).Loading,
	})
	if err != nil {
		return proposal{}, err
	}
	if answer.Error != "" {
		return proposal{}, redis.Error(answer.Error)
	}
	return proposal{pairs: others, dir: answer.Settings.Process.Dir}, nil
}

func callerOf(c *engine.Call) conf.Caller {
	mode := c.Engine().Mode
	return conf.Caller{Local: c.Client.Peer.Local, Loading: mode.Loading || mode.AsyncLoading}
}

// settings returns the running settings with the proposal, and the names of its directives.
func (p proposal) settings(c *engine.Call) (*pb.Settings, []string, error) {
	e := c.Engine()
	next, names, err := conf.Set(e.Settings, callerOf(c), p.pairs...)
	if err != nil {
		return nil, nil, redis.Error(err.Error())
	}
	if p.dir != "" {
		next.Process.Dir = p.dir
		names = append([]string{"dir"}, names...)
	}
	return next, names, nil
}
