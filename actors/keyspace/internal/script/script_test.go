package script

import (
	"strings"
	"testing"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/hashes"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/keys"
	stringcommands "github.com/understudy-db/understudy/actors/keyspace/internal/command/strings"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine/enginetest"
)

func newServer(t testing.TB) (*enginetest.Server, *Functions) {
	s := enginetest.New(t, stringcommands.Install, keys.Install, hashes.Install)
	return s, Install(s.Engine)
}

func expect(t *testing.T, c *enginetest.Client, want string, args ...string) {
	t.Helper()
	got := enginetest.Show(c.Call(args...))
	prefix, open := strings.CutSuffix(want, "...")
	if got != want && (!open || !strings.HasPrefix(got, prefix)) {
		t.Errorf("%q\n got: %s\nwant: %s", args, got, want)
	}
}

func TestCache(t *testing.T) {
	s, _ := newServer(t)
	const source = "return {KEYS[1], ARGV[1], #ARGV}"
	sha := sha1Hex([]byte(source))
	expect(t, s.Client, "(error) NOSCRIPT...", "EVALSHA", sha, "0")
	expect(t, s.Client, sha, "SCRIPT", "LOAD", source)
	s.Expect(`
		EVALSHA ` + strings.ToUpper(sha) + ` 1 k a b => [k a 2]
		EVALSHA ` + sha + ` 2 k => (error) ERR Number of keys can't be greater than number of args
		SCRIPT EXISTS ` + sha + ` other => [1 0]
		SCRIPT FLUSH ASYNC
		SCRIPT EXISTS ` + sha + ` => [0]
		EVAL return( 0 => (error) ERR Error compiling script (new function): user_script:1: ...`)
	if s.Engine.Stats.ScriptBytes != 0 {
		t.Errorf("%d bytes are still counted after a flush", s.Engine.Stats.ScriptBytes)
	}
}

func TestErrorsNameScriptAndLineAndCountOnce(t *testing.T) {
	s, _ := newServer(t)
	const source = "#!lua\nredis.call('set', 'k', 'x')\nreturn redis.call('hget', 'k', 'f')"
	expect(t, s.Client, "(error) "+string(redis.ErrWrongType)+" script: "+sha1Hex([]byte(source))+", on @user_script:3.", "EVAL", source, "0")
	expect(t, s.Client, "(error) WRONGTYPE...", "EVAL", "return redis.pcall('hget', 'k', 'f')", "0")
	stats := s.Engine.Stats
	if stats.ErrorReplies != 2 || stats.ErrorsByCode["WRONGTYPE"] != 2 {
		t.Errorf("counted %d errors, %v", stats.ErrorReplies, stats.ErrorsByCode)
	}
}

func TestEffects(t *testing.T) {
	s, _ := newServer(t)
	expect(t, s.Client, "nil", "EVAL", `redis.call('incr', 'a') redis.set_repl(redis.REPL_AOF) redis.call('incr', 'b')
		redis.set_repl(redis.REPL_ALL) redis.call('select', 2) redis.call('set', 'c', 0.1)`, "0")
	s.ExpectEffects("MULTI; SELECT 0; incr a; SELECT 2; set c 0.1; EXEC")
	s.Expect("GET b => 1")
	expect(t, s.Client, "(error) ERR Write commands are not allowed from read-only scripts...", "EVAL_RO", "redis.call('del', 'a')", "0")
	expect(t, s.Client, "(error) ERR Can not execute a script with write flag...", "EVAL_RO", "#!lua\nreturn 1", "0")
	s.ExpectEffects("")
}

type fullMemory struct{ engine.NoFeatures }

func (f fullMemory) Admit(c *engine.Call) error { return f.Check(engine.StageMemory, c) }

func (fullMemory) Check(stage engine.Stage, c *engine.Call) error {
	if stage == engine.StageMemory && c.Flags&redis.DenyOOM != 0 {
		return redis.ErrOutOfMemory
	}
	return nil
}

func TestOnlyTheFirstWriteIsGuarded(t *testing.T) {
	s, _ := newServer(t)
	s.Engine.Features = fullMemory{}
	for source, want := range map[string]string{
		"return redis.call('set', 'k', 1)":                        "(error) OOM...",
		"redis.call('del', 'k') return redis.call('set', 'k', 1)": "OK",
		"#!lua\nreturn 1":                                         "(error) OOM...",
		"#!lua flags=no-writes\nreturn 1":                         "1",
		"#!lua flags=allow-oom\nreturn redis.call('set', 'k', 1)": "OK",
		"#!lua flags=bogus\nreturn 1":                             "(error) ERR Unexpected flag in script shebang: bogus",
	} {
		expect(t, s.Client, want, "EVAL", source, "0")
	}
}

func TestBusyScriptsCanBeKilled(t *testing.T) {
	for _, source := range []string{
		"while true do end",
		"while true do pcall(function() while true do end end) end",
		"while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
		"return string.rep('a', 200):find(string.rep('a*', 20) .. 'b')",
		"local t = {} for i = 1, 14 do t = {t, t, t, t, t, t, t, t} end return cmsgpack.pack(t)",
		"local t = {} for i = 1, 60 do t = {t, t} end return t",
	} {
		s, _ := newServer(t)
		s.Engine.Settings.Keyspace.BusyReplyThreshold = 1
		other := s.Connect()
		expect(t, s.Client, "(none)", "EVAL", source, "0")
		other.Expect(`
			GET k => (error) ` + string(errBusyScript) + `
			FUNCTION KILL => (error) BUSY...
			SCRIPT KILL => OK`)
		s.Advance(time.Millisecond)
		s.Expect("=> (error) ERR Script killed by user with SCRIPT KILL...")
		other.Expect("SCRIPT KILL => (error) NOTBUSY...")
		expect(t, s.Client, "1", "EVAL", "return 1", "0")
	}
}

func TestAScriptThatWroteCannotBeKilled(t *testing.T) {
	s, _ := newServer(t)
	s.Engine.Settings.Keyspace.BusyReplyThreshold = 1
	other := s.Connect()
	expect(t, s.Client, "(none)", "EVAL", "redis.call('set', 'k', 1) while true do end", "0")
	other.Expect("SCRIPT KILL => (error) UNKILLABLE...")
}

func TestAPanicInACommandIsNotTheScripts(t *testing.T) {
	s, _ := newServer(t)
	s.Engine.Commands.Add("server", 0, &engine.Spec{Name: "broken", Arity: 1, Run: func(*engine.Call) error { panic("half a mutation") }})
	defer func() {
		if recover() == nil {
			t.Error("the script swallowed the panic")
		}
	}()
	s.Call("EVAL", "return pcall(redis.call, 'broken')", "0")
}

func TestFunctions(t *testing.T) {
	s, functions := newServer(t)
	const counter = "#!lua name=counter\nlocal n = 0 redis.register_function('Next', function(keys, args) n = n + args[1] return n end)"
	const reader = "#!lua name=reader\nredis.register_function{function_name='read', callback=function(keys) return redis.call('get', keys[1]) end, flags={'no-writes'}}"
	expect(t, s.Client, "counter", "FUNCTION", "LOAD", counter)
	s.ExpectEffects("SELECT 0; FUNCTION LOAD " + counter)
	expect(t, s.Client, "reader", "FUNCTION", "LOAD", reader)
	expect(t, s.Client, "(error) ERR Library 'reader' already exists", "FUNCTION", "LOAD", reader)
	expect(t, s.Client, "(error) ERR Function Next already exists", "FUNCTION", "LOAD", "REPLACE", strings.Replace(counter, "counter", "reader", 1))
	expect(t, s.Client, "(error) ERR Error registering functions: ERR FUNCTION LOAD timeout", "FUNCTION", "LOAD", "#!lua name=x\nwhile true do end")
	s.Expect(`
		FCALL next 0 2 => 2
		FCALL NEXT 0 3 => 5
		FCALL_RO read 1 k => nil
		FCALL_RO next 0 => (error) ERR Can not execute a script with write flag...
		FUNCTION LIST LIBRARYNAME r* => [[library_name reader engine LUA functions [[name read description nil flags [no-writes]]]]]`)

	payload := s.Call("FUNCTION", "DUMP").Text
	expect(t, s.Client, "(error) ERR Library counter already exists", "FUNCTION", "RESTORE", payload)
	s.Expect("FUNCTION DELETE reader")
	expect(t, s.Client, "OK", "FUNCTION", "RESTORE", payload, "REPLACE")
	s.Expect("FCALL next 0 1 => 1\nFUNCTION STATS => [running_script nil engines [LUA [libraries_count 2 functions_count 2]]]")

	staged, err := functions.Compile(functions.Sources()[1:])
	if err != nil {
		t.Fatal(err)
	}
	s.Expect("FCALL next 0 1 => 2")
	functions.Swap(staged)
	s.Expect("FCALL next 0 1 => (error) ERR Function not found\nFCALL read 1 k => nil")
}

func TestDebugger(t *testing.T) {
	s, _ := newServer(t)
	other := s.Connect()
	s.Expect("SCRIPT DEBUG YES => (error) ERR SCRIPT DEBUG YES is not supported...\nSCRIPT DEBUG SYNC")
	expect(t, s.Client, "[* Stopped at 1, stop reason = step over -> 1   local t = {1, k = 'v'}]",
		"EVAL", "local t = {1, k = 'v'}\nredis.call('incr', KEYS[1])\nredis.debug(#t)\nreturn 7", "1", "n")
	other.Expect("GET n => (none)")
	s.Expect(`
		step => [* Stopped at 2...
		print t => [<value> {1; ["k"]="v"}]
		s => [<redis> incr n <reply> 1 * Stopped at 3...
		eval KEYS[1]..1 => [<retval> "n1"]
		redis get n => [<redis> get n <reply> "1"]
		dance => [<error> Unknown Redis Lua debugger command...
		break 4 => [1 breakpoints set:   #4   return 7]
		continue => [<debug> 1 * Stopped at 4, stop reason = break point ->#4   return 7]
		continue => [<endsession>]
		=> 7`)
	other.Expect("=> 1")
	if !s.Closed {
		t.Error("the session left its connection open")
	}
}

func BenchmarkRateLimiter(b *testing.B) {
	const source = `local current = redis.call('INCR', KEYS[1])
		if current == 1 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
		if current > tonumber(ARGV[1]) then return {0, redis.call('PTTL', KEYS[1])} end
		return {1, current}`
	s, _ := newServer(b)
	s.Engine.Effects.Stream.Enabled = false
	client := s.Engine.NewClient(engine.Loader)
	var args [][]byte
	for _, arg := range []string{"EVALSHA", s.Call("SCRIPT", "LOAD", source).Text, "1", "limit:user:1234", "100", "60000"} {
		args = append(args, []byte(arg))
	}
	for b.Loop() {
		err := s.Engine.Execute(client, args)
		if err != nil {
			b.Fatal(err)
		}
	}
}

func TestWhatValkeyAdded(t *testing.T) {
	s, _ := newServer(t)
	const source = "#!lua\nreturn {server.call('set', 'k', 'v'), server == redis, os.clock() >= 0}"
	expect(t, s.Client, "(error) NOSCRIPT No matching script.", "SCRIPT", "SHOW", sha1Hex([]byte(source)))
	expect(t, s.Client, "[OK 1 1]", "EVAL", source, "0")
	expect(t, s.Client, source, "SCRIPT", "SHOW", sha1Hex([]byte(source)))
	expect(t, s.Client, "l", "FUNCTION", "LOAD", "#!lua name=l\nserver.register_function('f', function() return server.call('get', 'k') end)")
	expect(t, s.Client, "v", "FCALL", "f", "0")
}
