package debug

import (
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/proto/glob"
	"github.com/understudy-db/understudy/proto/resp"
)

func installTools(e *engine.Engine) {
	e.Commands.AddDebug(
		engine.DebugCommand{Name: "sleep", Arity: 3, Run: sleep, Syntax: "seconds", Summary: "Stalls the keyspace. Fractions are allowed."},
		engine.DebugCommand{Name: "error", Arity: 3, Run: echoError, Syntax: "text", Summary: "Answers with the text as an error."},
		engine.DebugCommand{Name: "log", Arity: 3, Run: writeLog, Syntax: "message", Summary: "Writes the message to the log."},
		engine.DebugCommand{Name: "protocol", Arity: 3, Run: protocol, Syntax: "type", Summary: "Answers with a sample of a RESP3 type: " + typeNames + "."},
		engine.DebugCommand{Name: "pause-cron", Arity: 3, Run: pauseTicks, Syntax: "<0|1>", Summary: "Stops or resumes the work done hz times a second."},
		engine.DebugCommand{Name: "stringmatch-len", Arity: 2, Run: fuzzGlob, Summary: "Runs the glob matcher on random patterns."},
		engine.DebugCommand{Name: "panic", Arity: 2, Run: crash, Summary: "Makes the keyspace fail, which ends the process."},
		engine.DebugCommand{Name: "segfault", Arity: 2, Run: crash, Summary: "The same as PANIC."},
	)
}

// sleep blocks the actor on purpose: it is how a stuck keyspace is staged.
func sleep(c *engine.Call) error {
	const longestSeconds = 1e9
	seconds, err := redis.Float(c.Args[2])
	if err != nil {
		return err
	}
	time.Sleep(time.Duration(min(max(seconds, 0), longestSeconds) * float64(time.Second)))
	c.OK()
	return nil
}

func echoError(c *engine.Call) error { return redis.Error(c.Args[2]) }

func writeLog(c *engine.Call) error {
	quoted := strconv.Quote(string(c.Args[2]))
	c.Engine().Log.Warn("DEBUG LOG: " + quoted[1:len(quoted)-1])
	c.OK()
	return nil
}

func crash(c *engine.Call) error { panic("DEBUG " + string(c.Args[1]) + " was called") }

func pauseTicks(c *engine.Call) error {
	paused, err := redis.Integer(c.Args[2])
	if err != nil {
		return err
	}
	c.Engine().TicksPaused = paused != 0
	c.OK()
	return nil
}

func fuzzGlob(c *engine.Call) error {
	const alphabet = `ab*?[]^-\`
	fill := func(buffer []byte) []byte {
		buffer = buffer[:rand.IntN(len(buffer))]
		for i := range buffer {
			buffer[i] = alphabet[rand.IntN(len(alphabet))]
		}
		return buffer
	}
	var pattern, text [32]byte
	for range 100_000 {
		glob.Match(fill(pattern[:]), fill(text[:]))
	}
	c.Status("Apparently Redis did not crash: test passed")
	return nil
}

const typeNames = "string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false"

// The samples are the ones that client libraries expect of Redis.
var samples = map[string]func(*resp.Writer){
	"string":   func(w *resp.Writer) { w.BulkString("Hello World") },
	"integer":  func(w *resp.Writer) { w.Int(12345) },
	"double":   func(w *resp.Writer) { w.Double(3.141) },
	"bignum":   func(w *resp.Writer) { w.BigNumber([]byte("1234567999999999999999999999999999999")) },
	"null":     (*resp.Writer).Null,
	"true":     func(w *resp.Writer) { w.Bool(true) },
	"false":    func(w *resp.Writer) { w.Bool(false) },
	"verbatim": func(w *resp.Writer) { w.Verbatim("txt", "This is a verbatim\nstring") },
	"array": func(w *resp.Writer) {
		w.Array(3)
		w.Raw([]byte(":0\r\n:1\r\n:2\r\n"))
	},
	"set": func(w *resp.Writer) {
		w.Set(3)
		w.Raw([]byte(":0\r\n:1\r\n:2\r\n"))
	},
	"map": func(w *resp.Writer) {
		w.Map(3)
		for i := range 3 {
			w.Count(i)
			w.Bool(i == 1)
		}
	},
	"attrib": func(w *resp.Writer) {
		if w.RESP3 {
			w.Attribute(1)
			w.BulkString("key-popularity")
			w.Array(2)
			w.BulkString("key:123")
			w.Int(90)
		}
		w.BulkString("Some real reply following the attribute")
	},
}

func protocol(c *engine.Call) error {
	if redis.Is(c.Args[2], "push") {
		return samplePush(c)
	}
	for name, write := range samples {
		if redis.Is(c.Args[2], name) {
			write(c.Writer)
			return nil
		}
	}
	return redis.Error("ERR Wrong protocol type name. Please use one of the following: " + typeNames)
}

func samplePush(c *engine.Call) error {
	if !c.RESP3 {
		return redis.Error("ERR RESP2 is not supported by this command")
	}
	c.BulkString("Some real reply following the push reply")
	w := c.Engine().Push(c.Client)
	w.Push(2)
	w.BulkString("server-cpu-usage")
	w.Int(42)
	return nil
}
