package script

import (
	"context"
	"log/slog"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/quorum"
	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

// The values of redis.set_repl.
const (
	replicateToAOF = 1 << iota
	replicateToReplicas
	replicateToAll = replicateToAOF | replicateToReplicas
)

func hashText(c lua.Call) int {
	if len(c.Args) != 1 {
		refuse(c, "wrong number of arguments")
	}
	text, _ := c.Get(1).ToText()
	c.M.StepOver(len(text))
	return c.ReturnString(sha1Hex([]byte(text)))
}

const badReplyArguments = "ERR wrong number or type of arguments"

func makeErrorReply(c lua.Call) int {
	if len(c.Args) != 1 || !c.Get(1).IsString() {
		return c.Return(errorTable(c.M, badReplyArguments))
	}
	text := strings.TrimPrefix(beforeZero(c.Text(1)), "-")
	code, message, hasCode := strings.Cut(text, " ")
	if !hasCode {
		code, message = "ERR", text
	}
	return c.Return(errorTable(c.M, code+" "+strings.Trim(message, "\r\n")))
}

func makeStatusReply(c lua.Call) int {
	if len(c.Args) != 1 || !c.Get(1).IsString() {
		return c.Return(errorTable(c.M, badReplyArguments))
	}
	return c.Return(wrapped(c.M, okField, c.Get(1)))
}

func (r *runner) setProtocol(c lua.Call) int {
	if len(c.Args) != 1 {
		refuse(c, "redis.setresp() requires one argument.")
	}
	protocol, _ := c.Get(1).ToNumber()
	if int(protocol) != 2 && int(protocol) != 3 {
		refuse(c, "RESP version must be 2 or 3.")
	}
	r.client.Out.RESP3 = int(protocol) == 3
	return 0
}

func (r *runner) setTargets(c lua.Call) int {
	if len(c.Args) != 1 {
		refuse(c, "redis.set_repl() requires one argument.")
	}
	n, _ := c.Get(1).ToNumber()
	wanted := lua.Truncate(n)
	if wanted&^replicateToAll != 0 {
		refuse(c, "Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	}
	if quorum.Enabled(r.active.call.Settings()) {
		// An acknowledged write must be on a majority of the disks.
		wanted = replicateToAll
	}
	r.active.targets = r.active.call.Targets
	if wanted&replicateToAOF == 0 {
		r.active.targets &^= command.ToLog
	}
	if wanted&replicateToReplicas == 0 {
		r.active.targets &^= command.ToStream
	}
	return 0
}

var logLevels = []slog.Level{slog.LevelDebug, tree.LevelVerbose, slog.LevelInfo, slog.LevelWarn}

func (r *runner) log(c lua.Call) int {
	level, ok := c.Get(1).ToNumber()
	switch {
	case len(c.Args) < 2:
		refuse(c, "redis.log() requires two arguments or more.")
	case !ok:
		refuse(c, "First argument must be a number (log level).")
	case lua.Truncate(level) < 0 || lua.Truncate(level) >= int64(len(logLevels)):
		refuse(c, "Invalid debug level.")
	}
	const longestLine = 1024
	var words []string
	for i := 2; i <= len(c.Args); i++ {
		word, ok := c.Get(i).ToText()
		if ok {
			words = append(words, word[:min(len(word), longestLine)])
		}
	}
	line := strings.Join(words, " ")
	r.engine.Log.Log(context.Background(), logLevels[int(level)], strings.Clone(oneLine(line[:min(len(line), longestLine)])), tree.VerbatimLogKey, true)
	return 0
}
