package differential_test

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/resp"
)

// The oracle is Redis 7.0, and we answer as 7.2. This file names every change between them that
// the generated commands can meet, and the few places where we differ from both on purpose.

const lowestInteger = "-9223372036854775808"

// 7.2 tells a consumer's last attempt from its last success.
const streamFieldsSince72 = "inactive active-time"

// On purpose: 7.0 and 7.2 miscount a read that passes deleted entries. Valkey is the oracle for these.
const streamFieldsCorrected = "entries-read lag"

// reworded pairs an error of 7.0 with what 7.2 says in its place.
var reworded = [][2]*regexp.Regexp{
	{regexp.MustCompile(`^ERR Unbalanced XREAD list`), regexp.MustCompile(`^ERR Unbalanced 'xread(group)?' list`)},
	{regexp.MustCompile(`^ERR timeout is negative`), regexp.MustCompile(`^ERR timeout is out of range`)},
	// On purpose: Lua's syntax errors have other words.
	{regexp.MustCompile(`^ERR Error compiling script .*:1: `), regexp.MustCompile(`^ERR Error compiling script .*:1: `)},
}

// sameIn72 reports whether our scalar is what 7.2 makes of the oracle's.
func sameIn72(ours, theirs resp.Value) bool {
	if theirs.Kind == resp.Error {
		return slices.ContainsFunc(reworded, func(texts [2]*regexp.Regexp) bool {
			return texts[0].MatchString(theirs.Text) && texts[1].MatchString(ours.Text)
		})
	}
	// 7.0 prints a double with 17 digits, and 7.2 with the fewest that read back the same.
	f, err := strconv.ParseFloat(theirs.Text, 64)
	return err == nil && theirs.Text == strconv.FormatFloat(f, 'g', 17, 64) && ours.Text == string(resp.AppendDouble(nil, f))
}

// commonGround returns what to send in place of a command, so that both versions must agree.
func commonGround(command []string) [][]string {
	switch name := command[0]; {
	case isOneOf(name, "ZRANK ZREVRANK") && len(command) == 4:
		// 7.2 added WITHSCORE.
		return nil
	case name == "SET" && slices.Contains(command, "PXAT") && len(command) > 5:
		// 7.2 propagates this form as it came, and 7.0 without its other options.
		return nil
	case name == "BITCOUNT" && len(command) == 3:
		// Valkey 8 made the end optional.
		return nil
	case name == "LPOS" && slices.Contains(command, lowestInteger):
		// 7.2 refuses this rank.
		return nil
	case name == "BITFIELD" && slices.Contains(command, lowestInteger):
		// On purpose: Redis's overflow check itself overflows here, and saturates to the wrong end.
		return nil
	case name == "XREAD" && slices.Contains(command, "9223372036854775807"):
		// 7.2 refuses a timeout that overflows the clock.
		return nil
	case name == "XSETID" && len(command) > 2 && !strings.HasSuffix(command[2], "-999"):
		// 7.2 refuses an id below one that was deleted, so only ids above all others are sent.
		return nil
	case name == "BITFIELD" && slices.Contains(command, "FAIL"):
		// On purpose: a write that fails but lengthens the string is a change, which Redis keeps from its replicas.
		return [][]string{{"BITFIELD", command[1], "INCRBY", "u1", "400", "0"}, command}
	case isOneOf(name, "XCLAIM XAUTOCLAIM") && len(command) > 3:
		// 7.2 creates a consumer that gets nothing, and 7.0 does not.
		return [][]string{{"XGROUP", "CREATECONSUMER", command[1], command[2], command[3]}, command}
	case name == "XREADGROUP" && len(command) > 3:
		var commands [][]string
		for _, key := range command[slices.Index(command, "STREAMS")+1:] {
			commands = append(commands, []string{"XGROUP", "CREATECONSUMER", key, command[2], command[3]})
		}
		return append(commands, command)
	}
	return [][]string{command}
}

// commonEffects leaves out the XGROUP SETID that we add on purpose whenever a group's place moves,
// so that a replica knows its lag, and the MULTI that this may bring.
func commonEffects(step []string, effects []resp.Value) resp.Value {
	if slices.Contains(step, "XREADGROUP") || slices.Contains(step, "LASTID") {
		effects = slices.DeleteFunc(effects, func(effect resp.Value) bool {
			return len(effect.Items) == 1 || effect.Items[0].Text == "XGROUP" && effect.Items[1].Text == "SETID"
		})
	}
	return resp.Value{Kind: resp.Array, Items: effects}
}
