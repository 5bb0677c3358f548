package script

import (
	"bytes"
	"crypto/sha1"
	"encoding/hex"
	"slices"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

const errNoScript = redis.Error("NOSCRIPT No matching script. Please use EVAL.")

// cache holds the scripts of EVAL and SCRIPT LOAD.
type cache struct {
	runner    *runner
	debugging engine.Attachment[bool]
	// machine is nil until the first script.
	machine         *machine
	bySHA, bySource map[string]*program
	size            footprint
}

func (s *cache) commands() []*engine.Spec {
	const arguments = " numkeys [key [key ...]] [arg [arg ...]]"
	everywhere := []string{"request_policy:all_nodes", "response_policy:all_succeeded"}
	return slices.Concat(
		runSpec(engine.Spec{Name: "eval", Arity: -3, FlagsOf: evalFlags, Since: "2.6.0",
			Syntax: "script" + arguments, Summary: "Runs a Lua script."}, s.eval),
		runSpec(engine.Spec{Name: "evalsha", Arity: -3, FlagsOf: s.evalSHAFlags, Since: "2.6.0",
			Syntax: "sha1" + arguments, Summary: "Runs a cached Lua script."}, s.evalSHA),
		[]*engine.Spec{{Name: "script", Arity: -2, Since: "2.6.0", Summary: "Manages cached Lua scripts.", Subcommands: []*engine.Spec{
			{Name: "debug", Arity: 3, Flags: redis.NoScript, Run: s.debugMode, Since: "3.2.0",
				Syntax: "YES|SYNC|NO", Summary: "With SYNC, runs the next EVAL under the debugger. YES is not supported."},
			{Name: "exists", Arity: -3, Flags: redis.NoScript, Run: s.exists, Since: "2.6.0",
				Tips:   []string{"request_policy:all_shards", "response_policy:agg_logical_and"},
				Syntax: "sha1 [sha1 ...]", Summary: "Says which scripts are cached."},
			{Name: "flush", Arity: -2, Flags: redis.NoScript, Run: s.flush, Since: "2.6.0", Tips: everywhere,
				Syntax: "[ASYNC|SYNC]", Summary: "Empties the cache of scripts."},
			{Name: "kill", Arity: 2, Flags: redis.NoScript | redis.AllowBusy, Run: s.runner.killer(errBusyScript), Since: "2.6.0",
				Tips: killTips, Summary: "Stops the running script, unless it has written."},
			{Name: "load", Arity: 3, Flags: redis.NoScript | redis.Stale, Run: s.load, Since: "2.6.0", Tips: everywhere,
				Syntax: "script", Summary: "Caches a script and returns its SHA-1."},
			{Name: "show", Arity: 3, Flags: redis.NoScript | redis.Stale, Run: s.show, Since: "8.0.0",
				Syntax: "sha1", Summary: "Returns the source of a cached script."},
		}}},
	)
}

var killTips = []string{"request_policy:all_shards", "response_policy:one_succeeded"}

func sha1Hex(data []byte) string {
	sum := sha1.Sum(data)
	return hex.EncodeToString(sum[:])
}

func (s *cache) compile(text []byte) (*program, error) {
	known := s.bySource[string(text)]
	if known != nil {
		return known, nil
	}
	source := string(text)
	declared, code, err := parseShebang(source)
	if err != nil {
		return nil, err
	}
	if s.machine == nil {
		s.machine, s.bySHA, s.bySource = s.runner.newScriptMachine(), map[string]*program{}, map[string]*program{}
	}
	s.machine.SetLimit(s.runner.memoryLimit())
	chunk, err := s.machine.Compile("user_script", code)
	if err != nil {
		return nil, redis.Errorf("Error compiling script (new function): %s", err)
	}
	compiled := &program{name: sha1Hex(text), flags: declared, machine: s.machine, chunk: chunk, source: source}
	s.bySHA[compiled.name], s.bySource[source] = compiled, compiled
	s.size.add(footprint{int64(len(source) + len(compiled.name)), int64(chunk.Bytes())}, 1)
	s.runner.memoryChanged()
	return compiled, nil
}

func (s *cache) find(sha []byte) *program {
	known := s.bySHA[string(sha)]
	if known != nil || len(sha) != 2*sha1.Size {
		return known
	}
	return s.bySHA[string(bytes.ToLower(sha))]
}

func evalFlags(c *engine.Call) redis.Flags {
	source := c.Args[1]
	if !bytes.HasPrefix(source, []byte("#!")) {
		return undeclared.applyTo(c.Spec.Flags)
	}
	declared, _, err := parseShebang(string(source[:bytes.IndexByte(source, '\n')+1]))
	if err != nil {
		return c.Spec.Flags
	}
	return declared.applyTo(c.Spec.Flags)
}

func (s *cache) evalSHAFlags(c *engine.Call) redis.Flags { return s.find(c.Args[1]).commandFlags(c) }

func (s *cache) eval(c *engine.Call, readOnly bool) error {
	keyCount, err := countKeys(c, redis.ErrNotInteger)
	if err != nil {
		return err
	}
	compiled, err := s.compile(c.Args[1])
	if err != nil {
		return err
	}
	if s.isDebugging(c) {
		return s.debug(c, compiled, keyCount, readOnly)
	}
	return s.runner.run(c, compiled, keyCount, readOnly)
}

func (s *cache) evalSHA(c *engine.Call, readOnly bool) error {
	if len(c.Args[1]) != 2*sha1.Size {
		return errNoScript
	}
	if s.isDebugging(c) {
		return redis.Errorf("Please use EVAL instead of EVALSHA for debugging")
	}
	keyCount, err := countKeys(c, redis.ErrNotInteger)
	if err != nil {
		return err
	}
	compiled := s.find(c.Args[1])
	if compiled == nil {
		return errNoScript
	}
	return s.runner.run(c, compiled, keyCount, readOnly)
}

func countKeys(c *engine.Call, notInteger error) (int, error) {
	switch count, err := redis.Integer(c.Args[2]); {
	case err != nil:
		return 0, notInteger
	case count > int64(len(c.Args)-3):
		return 0, redis.Errorf("Number of keys can't be greater than number of args")
	case count < 0:
		return 0, redis.Errorf("Number of keys can't be negative")
	default:
		return int(count), nil
	}
}

func (s *cache) load(c *engine.Call) error {
	compiled, err := s.compile(c.Args[2])
	if err == nil {
		c.BulkString(compiled.name)
	}
	return err
}

func (s *cache) show(c *engine.Call) error {
	compiled := s.find(c.Args[2])
	if compiled == nil {
		return redis.Error("NOSCRIPT No matching script.")
	}
	c.BulkString(compiled.source)
	return nil
}

func (s *cache) exists(c *engine.Call) error {
	c.Array(len(c.Args) - 2)
	for _, sha := range c.Args[2:] {
		c.Flag(s.find(sha) != nil)
	}
	return nil
}

func isFlushMode(args [][]byte) bool {
	return len(args) == 0 || len(args) == 1 && (redis.Is(args[0], "sync") || redis.Is(args[0], "async"))
}

func (s *cache) flush(c *engine.Call) error {
	if !isFlushMode(c.Args[2:]) {
		return redis.Errorf("SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	*s = cache{runner: s.runner, debugging: s.debugging}
	s.runner.memoryChanged()
	c.OK()
	return nil
}
