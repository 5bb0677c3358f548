package importer

import (
	"bytes"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

// commandTable is what a source says of its own commands, by full name in lower case.
type commandTable map[string]commandRow

type commandRow struct {
	writes, hasSubcommands bool
	// firstKey is the index of an argument that is a key, or zero.
	firstKey int
}

// parseCommands reads the reply to COMMAND.
func parseCommands(reply resp.Value) commandTable {
	table := commandTable{}
	table.addAll(reply)
	return table
}

func (t commandTable) addAll(rows resp.Value) {
	const name, flags, firstKey, keySpecs, subcommands = 0, 2, 3, 8, 9
	for _, row := range rows.Items {
		index := item(row, firstKey).Int
		if index == 0 {
			index = firstCountedKey(item(item(row, keySpecs), 0))
		}
		t[strings.ToLower(item(row, name).Text)] = commandRow{
			writes:         slices.ContainsFunc(item(row, flags).Items, func(flag resp.Value) bool { return flag.Text == "write" }),
			hasSubcommands: len(item(row, subcommands).Items) > 0,
			firstKey:       int(max(index, 0)),
		}
		t.addAll(item(row, subcommands))
	}
}

// firstCountedKey reads the specification of keys that follow their number.
func firstCountedKey(spec resp.Value) int64 {
	begin, find := field(spec, "begin_search"), field(spec, "find_keys")
	if field(begin, "type").Text != "index" || field(find, "type").Text != "keynum" {
		return 0
	}
	return field(field(begin, "spec"), "index").Int + field(field(find, "spec"), "firstkey").Int
}

func field(pairs resp.Value, name string) resp.Value {
	for i := 0; i < len(pairs.Items); i += 2 {
		if pairs.Items[i].Text == name {
			return item(pairs, i+1)
		}
	}
	return resp.Value{}
}

// keyOf returns a key of a command. In a cluster all of a command's keys are in one slot.
func (t commandTable) keyOf(name []byte, args [][]byte) (key []byte, found bool) {
	row := t[string(name)]
	if row.hasSubcommands && len(args) > 1 {
		row = t[string(name)+"|"+string(bytes.ToLower(args[1]))]
	}
	if row.firstKey == 0 || row.firstKey >= len(args) {
		return nil, false
	}
	return args[row.firstKey], true
}

// writesIn counts the calls of writing commands with a prefix, those of scripts too. Unlike the
// stream's offset, the count stands still while keys merely expire.
func (t commandTable) writesIn(info dial.Info, prefix string) (calls int64) {
	for field := range info {
		name, isCommand := strings.CutPrefix(field, "cmdstat_")
		row, listed := t[name]
		if isCommand && strings.HasPrefix(name, prefix) && (row.writes || !listed) {
			calls += info.Parts(field).Int("calls")
		}
	}
	return calls
}
