package session

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
)

// Syntax lines say only what an argument is called, so its type follows from that.
var typesByName = func() map[string]string {
	types := map[string]string{}
	for kind, names := range map[string]string{
		"key":       "key destination source destkey sourcekey newkey key1 key2 dst src",
		"integer":   "count seconds milliseconds numkeys offset index index1 index2 cursor db destination-db bit bits port numreplicas numlocal client-id protover rank limit len ttl version decrement",
		"double":    "score longitude latitude radius width height",
		"unix-time": "unix-time-seconds unix-time-milliseconds",
		"pattern":   "pattern",
	} {
		for name := range strings.FieldsSeq(names) {
			types[name] = kind
		}
	}
	return types
}()

// Docs is COMMAND DOCS.
func (of Introspection[C]) Docs(call C) error {
	c := call.Base()
	specs := slices.DeleteFunc(of.asked(c), func(spec *redis.Spec[C]) bool { return spec == nil })
	c.Map(len(specs))
	for _, spec := range specs {
		if !call.Overflowing() {
			of.writeDocs(c.Writer, spec)
		}
	}
	return nil
}

func (of Introspection[C]) writeDocs(w *resp.Writer, spec *redis.Spec[C]) {
	w.BulkString(spec.FullName)
	mark, fields := w.Mark(), 2
	writeText(w, "summary", spec.Summary)
	if !of.Brief {
		fields++
		writeText(w, "since", spec.Since)
	}
	writeText(w, "group", spec.Group)
	arguments := parseSyntax(spec.Syntax)
	if len(arguments) > 0 && !of.Brief {
		fields++
		(&argumentWriter{Writer: w, keySpecs: len(spec.Keys)}).writeAll(arguments)
	}
	if len(spec.Subcommands) > 0 {
		fields++
		w.BulkString("subcommands")
		w.Map(len(spec.Subcommands))
		for _, sub := range spec.Subcommands {
			of.writeDocs(w, sub)
		}
	}
	w.MapAt(mark, fields)
}

// argumentWriter pairs key arguments with key specifications in their order.
type argumentWriter struct {
	*resp.Writer
	keySpecs, keysSeen int
}

func (w *argumentWriter) writeAll(arguments []argument) {
	w.BulkString("arguments")
	w.Array(len(arguments))
	for _, arg := range arguments {
		w.write(arg)
	}
}

func (w *argumentWriter) write(arg argument) {
	kind := arg.kind
	known := typesByName[arg.name]
	if kind == kindValue && known != "" && (known != "key" || w.keySpecs > 0) {
		kind = known
	}
	mark, fields := w.Mark(), 2
	writeText(w.Writer, "name", arg.name)
	writeText(w.Writer, "type", kind)
	if arg.parts == nil {
		fields++
		writeText(w.Writer, "display_text", arg.name)
	}
	if kind == "key" {
		fields++
		writeNumber(w.Writer, "key_spec_index", min(w.keysSeen, w.keySpecs-1))
		w.keysSeen++
	}
	if arg.token != "" {
		fields++
		writeText(w.Writer, "token", arg.token)
	}
	if arg.flags != 0 {
		fields++
		w.BulkString("flags")
		writeStatusSet(w.Writer, named(arg.flags, argumentFlagNames))
	}
	if arg.parts != nil {
		fields++
		w.writeAll(arg.parts)
	}
	w.MapAt(mark, fields)
}
