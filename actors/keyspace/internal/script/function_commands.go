package script

import (
	"errors"
	"math/bits"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/rdb"
)

func (f *Functions) commands() []*engine.Spec {
	const reads, writes, anytime = redis.NoScript, redis.NoScript | redis.Write, redis.NoScript | redis.AllowBusy
	everywhere := []string{"request_policy:all_shards", "response_policy:all_succeeded"}
	subcommands := []*engine.Spec{
		{Name: "delete", Arity: 3, Flags: writes, Run: f.delete, Tips: everywhere,
			Syntax: "library-name", Summary: "Removes a library and its functions."},
		{Name: "dump", Arity: 2, Flags: reads, Run: f.dump, Summary: "Returns all libraries in the form that FUNCTION RESTORE takes."},
		{Name: "flush", Arity: -2, Flags: writes, Run: f.flush, Tips: everywhere,
			Syntax: "[ASYNC|SYNC]", Summary: "Removes every library."},
		{Name: "kill", Arity: 2, Flags: anytime, Run: f.runner.killer(errBusyFunction), Tips: killTips,
			Summary: "Stops the running function, unless it has written."},
		{Name: "list", Arity: -2, Flags: reads, Run: f.list, Tips: []string{"nondeterministic_output_order"},
			Syntax: "[LIBRARYNAME library-name-pattern] [WITHCODE]", Summary: "Describes the libraries and their functions."},
		{Name: "load", Arity: -3, Flags: writes | redis.DenyOOM, Run: f.load, Tips: everywhere,
			Syntax: "[REPLACE] function-code", Summary: "Adds a library."},
		{Name: "restore", Arity: -3, Flags: writes | redis.DenyOOM, Run: f.restore, Tips: everywhere,
			Syntax: "serialized-value [FLUSH|APPEND|REPLACE]", Summary: "Adds the libraries that FUNCTION DUMP returned."},
		{Name: "stats", Arity: 2, Flags: anytime, Run: f.stats,
			Tips:    []string{"nondeterministic_output", "request_policy:all_shards", "response_policy:special"},
			Summary: "Shows the running function, and counts the loaded ones."},
	}
	for _, sub := range subcommands {
		sub.Since = "7.0.0"
	}
	flagsOf := func(c *engine.Call) redis.Flags { return f.current.find(c.Args[1]).commandFlags(c) }
	return append(
		runSpec(engine.Spec{Name: "fcall", Arity: -3, FlagsOf: flagsOf, Since: "7.0.0",
			Syntax: "function numkeys [key [key ...]] [arg [arg ...]]", Summary: "Runs a function of a library."}, f.call),
		&engine.Spec{Name: "function", Arity: -2, Since: "7.0.0", Summary: "Manages libraries of Lua functions.", Subcommands: subcommands},
	)
}

func (f *Functions) call(c *engine.Call, readOnly bool) error {
	p := f.current.find(c.Args[1])
	if p == nil {
		return redis.Errorf("Function not found")
	}
	keyCount, err := countKeys(c, redis.Error("ERR Bad number of keys provided"))
	if err != nil {
		return err
	}
	return f.runner.run(c, p, keyCount, readOnly)
}

// timeLimit spares what the master or the AOF has already loaded once.
func timeLimit(c *engine.Call) time.Duration {
	if c.Obeyed() {
		return 0
	}
	return loadTimeLimit
}

func (f *Functions) changed(c *engine.Call) {
	c.Dirty(1)
	f.runner.memoryChanged()
}

func (f *Functions) load(c *engine.Call) error {
	options, source := c.Args[2:len(c.Args)-1], c.Args[len(c.Args)-1]
	for _, option := range options {
		if !redis.Is(option, "replace") {
			return redis.Errorf("Unknown option given: %s", option)
		}
	}
	lib, err := f.current.load(f.runner, source, len(options) > 0, timeLimit(c))
	if err != nil {
		return err
	}
	f.changed(c)
	c.BulkString(lib.name)
	return nil
}

func (f *Functions) delete(c *engine.Call) error {
	if !f.current.remove(string(c.Args[2])) {
		return redis.Errorf("Library not found")
	}
	f.changed(c)
	c.OK()
	return nil
}

func (f *Functions) flush(c *engine.Call) error {
	if len(c.Args) > 3 {
		return c.SubcommandSyntax()
	}
	if !isFlushMode(c.Args[2:]) {
		return redis.Errorf("FUNCTION FLUSH only supports SYNC|ASYNC option")
	}
	f.Flush()
	f.changed(c)
	c.OK()
	return nil
}

func (f *Functions) dump(c *engine.Call) error {
	c.Bulk(rdb.AppendFunctionsPayload(nil, f.Sources()))
	return nil
}

func (f *Functions) restore(c *engine.Call) error {
	policy := []byte("append")
	if len(c.Args) > 4 {
		return c.SubcommandSyntax()
	} else if len(c.Args) == 4 {
		policy = c.Args[3]
	}
	if !slices.ContainsFunc([]string{"append", "replace", "flush"}, func(known string) bool { return redis.Is(policy, known) }) {
		return redis.Errorf("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")
	}
	sources, err := rdb.ParseFunctionsPayload(c.Args[2])
	if errors.Is(err, rdb.ErrPayload) {
		return redis.Errorf("DUMP %s", err)
	} else if err != nil {
		return err
	}
	incoming, err := f.compile(sources, false, timeLimit(c))
	if err != nil {
		return err
	}
	for _, lib := range inOrder(incoming.byName) {
		if redis.Is(policy, "append") && f.current.byName[lib.name] != nil {
			return redis.Errorf("Library %s already exists", lib.name)
		}
	}
	if redis.Is(policy, "flush") {
		f.Swap(incoming)
	} else {
		err := f.current.merge(incoming.byName)
		if err != nil {
			return err
		}
	}
	f.changed(c)
	c.OK()
	return nil
}

func (f *Functions) list(c *engine.Call) error {
	var pattern []byte
	withCode, filtered := false, false
	for options := c.Args[2:]; len(options) > 0; options = options[1:] {
		switch {
		case !withCode && redis.Is(options[0], "withcode"):
			withCode = true
		case filtered || !redis.Is(options[0], "libraryname"):
			return redis.Errorf("Unknown argument %s", options[0])
		case len(options) == 1:
			return redis.Errorf("library name argument was not given")
		default:
			pattern, filtered, options = options[1], true, options[1:]
		}
	}
	libraries := slices.DeleteFunc(inOrder(f.current.byName), func(lib *library) bool {
		return filtered && !glob.MatchFold(pattern, []byte(lib.name))
	})
	c.Array(len(libraries))
	for _, lib := range libraries {
		lib.describe(c, withCode)
	}
	return nil
}

func writeField(c *engine.Call, name, value string) {
	c.BulkString(name)
	c.BulkString(value)
}

func (lib *library) describe(c *engine.Call, withCode bool) {
	if withCode {
		c.Map(4)
	} else {
		c.Map(3)
	}
	writeField(c, "library_name", lib.name)
	writeField(c, "engine", "LUA")
	c.BulkString("functions")
	c.Array(len(lib.functions))
	for _, p := range inOrder(lib.functions) {
		p.describe(c)
	}
	if withCode {
		writeField(c, "library_code", string(lib.source))
	}
}

func (p *program) describe(c *engine.Call) {
	c.Map(3)
	writeField(c, "name", p.name)
	c.BulkString("description")
	if p.description == nil {
		c.Null()
	} else {
		c.BulkString(*p.description)
	}
	c.BulkString("flags")
	c.Set(bits.OnesCount8(uint8(p.flags)))
	for bit, name := range flagNames {
		if p.flags&(1<<bit) != 0 {
			c.Status(name)
		}
	}
}

func (f *Functions) stats(c *engine.Call) error {
	active := &f.runner.active
	if active.call != nil && active.library == nil {
		return errBusyScript
	}
	c.Map(2)
	c.BulkString("running_script")
	if active.call == nil {
		c.Null()
	} else {
		c.Map(3)
		writeField(c, "name", active.name)
		c.BulkString("command")
		c.Array(len(active.call.Args))
		for _, arg := range active.call.Args {
			c.Bulk(arg)
		}
		c.BulkString("duration_ms")
		c.Int(active.machine.Elapsed().Milliseconds())
	}
	c.BulkString("engines")
	c.Map(1)
	c.BulkString("LUA")
	c.Map(2)
	c.BulkString("libraries_count")
	c.Count(len(f.current.byName))
	c.BulkString("functions_count")
	c.Count(len(f.current.functions))
	return nil
}
