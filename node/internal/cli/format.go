package cli

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
)

// textCommands reply with a report that is meant to be read unquoted.
var textCommands = [][]string{
	{"info"}, {"lolwut"}, {"client", "list"}, {"client", "info"}, {"cluster", "info"}, {"cluster", "nodes"},
	{"memory", "doctor"}, {"memory", "malloc-stats"}, {"latency", "doctor"}, {"latency", "graph"},
}

func repliesWithText(command []string) bool {
	return slices.ContainsFunc(textCommands, func(words []string) bool { return is(command, words...) })
}

// format writes a reply as redis-cli does, line end included.
func format(reply resp.Value, style string, asText bool) string {
	switch {
	case style == "csv":
		return csv(reply) + "\n"
	case style == "json":
		return jsonText(reply) + "\n"
	case asText && (reply.Kind == resp.Bulk || reply.Kind == resp.Verbatim):
		return strings.TrimSuffix(reply.Text, "\n") + "\n"
	case style == "human":
		return human(reply, "")
	}
	return raw(reply) + "\n"
}

func isAggregate(reply resp.Value) bool {
	return reply.Kind == resp.Array || reply.Kind == resp.Set || reply.Kind == resp.Push || reply.Kind == resp.Map
}

func human(reply resp.Value, indent string) string {
	switch reply.Kind {
	case resp.Array, resp.Push:
		return humanList(reply, indent, ")", "array")
	case resp.Set:
		return humanList(reply, indent, "~", "set")
	case resp.Map:
		return humanList(reply, indent, "#", "hash")
	case resp.Error, resp.BulkError:
		return "(error) " + reply.Text + "\n"
	case resp.Integer:
		return "(integer) " + reply.Text + "\n"
	case resp.Double:
		return "(double) " + reply.Text + "\n"
	case resp.BigNumber:
		return "(big number) " + reply.Text + "\n"
	case resp.Boolean:
		return fmt.Sprintf("(%t)\n", reply.Int == 1)
	case resp.Null:
		return "(nil)\n"
	case resp.Bulk:
		return conf.Quote(reply.Text) + "\n"
	default:
		return reply.Text + "\n"
	}
}

func humanList(reply resp.Value, indent, mark, noun string) string {
	if len(reply.Items) == 0 {
		return "(empty " + noun + ")\n"
	}
	entries := slices.Collect(slices.Chunk(reply.Items, entrySize(reply)))
	width := len(strconv.Itoa(len(entries)))
	deeper := indent + strings.Repeat(" ", width+2)
	var text strings.Builder
	for i, entry := range entries {
		if i > 0 {
			text.WriteString(indent)
		}
		fmt.Fprintf(&text, "%*d%s ", width, i+1, mark)
		value := entry[len(entry)-1]
		if len(entry) == 2 {
			text.WriteString(strings.TrimSuffix(human(entry[0], deeper), "\n") + " => ")
			if len(value.Items) > 1 {
				text.WriteString("\n" + deeper)
			}
		}
		text.WriteString(human(value, deeper))
	}
	return text.String()
}

func entrySize(reply resp.Value) int {
	if reply.Kind == resp.Map {
		return 2
	}
	return 1
}

// joinItems puts one separator between entries, and another inside a map's pairs.
func joinItems(reply resp.Value, between, inPair string, item func(resp.Value) string) string {
	var text strings.Builder
	for i, value := range reply.Items {
		if i%entrySize(reply) != 0 {
			text.WriteString(inPair)
		} else if i > 0 {
			text.WriteString(between)
		}
		text.WriteString(item(value))
	}
	return text.String()
}

func raw(reply resp.Value) string {
	switch {
	case isAggregate(reply):
		return joinItems(reply, "\n", " ", raw)
	case reply.Err() != nil:
		return reply.Text + "\n"
	case reply.Kind == resp.Boolean:
		return fmt.Sprintf("(%t)", reply.Int == 1)
	}
	return reply.Text
}

func csv(reply resp.Value) string {
	switch reply.Kind {
	case resp.Array, resp.Set, resp.Push, resp.Map:
		return joinItems(reply, ",", ",", csv)
	case resp.Error, resp.BulkError:
		return "ERROR," + conf.Quote(reply.Text)
	case resp.Integer, resp.Double, resp.BigNumber:
		return reply.Text
	case resp.Boolean:
		return strconv.FormatBool(reply.Int == 1)
	case resp.Null:
		return "NULL"
	default:
		return conf.Quote(reply.Text)
	}
}

func jsonText(reply resp.Value) string {
	switch reply.Kind {
	case resp.Map:
		reply.Items = slices.Clone(reply.Items)
		for i := 0; i < len(reply.Items); i += 2 {
			reply.Items[i] = resp.Value{Kind: resp.Bulk, Text: raw(reply.Items[i])}
		}
		return "{" + joinItems(reply, ",", ":", jsonText) + "}"
	case resp.Array, resp.Set, resp.Push:
		return "[" + joinItems(reply, ",", "", jsonText) + "]"
	case resp.Error, resp.BulkError:
		return `{"error":` + jsonString(reply.Text) + "}"
	case resp.Integer, resp.Double, resp.BigNumber:
		// JSON has no number for inf or nan.
		if json.Valid([]byte(reply.Text)) {
			return reply.Text
		}
		return jsonString(reply.Text)
	case resp.Boolean:
		return strconv.FormatBool(reply.Int == 1)
	case resp.Null:
		return "null"
	default:
		return jsonString(reply.Text)
	}
}

func jsonString(text string) string {
	var quoted strings.Builder
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(false)
	// A string always encodes.
	_ = encoder.Encode(text)
	return strings.TrimSuffix(quoted.String(), "\n")
}
