package session

import (
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/acl"
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/proto/resp"
)

// The names of bits, lowest first.
var (
	flagNames = strings.Fields(`write readonly denyoom admin pubsub noscript blocking loading stale skip_monitor skip_slowlog
		asking fast no_auth no_mandatory_keys no_async_loading no_multi allow_busy`)
	useNames = strings.Fields(`RO RW OW RM access update insert delete not_key incomplete variable_flags`)
)

func named[Bits ~uint16 | ~uint32](set Bits, names []string) (chosen []string) {
	for bit, name := range names {
		if set&(1<<bit) != 0 {
			chosen = append(chosen, name)
		}
	}
	return chosen
}

func writeStatusSet(w *resp.Writer, words []string) {
	w.Set(len(words))
	for _, word := range words {
		w.Status(word)
	}
}

func writeText(w *resp.Writer, name, value string) {
	w.BulkString(name)
	w.BulkString(value)
}

func writeNumber(w *resp.Writer, name string, value int) {
	w.BulkString(name)
	w.Count(value)
}

// Info is COMMAND and COMMAND INFO.
func (of Introspection[C]) Info(call C) error {
	c := call.Base()
	specs := of.asked(c)
	c.Array(len(specs))
	for _, spec := range specs {
		if call.Overflowing() {
			break
		} else if spec == nil {
			c.Null()
		} else {
			of.writeInfo(c.Writer, spec)
		}
	}
	return nil
}

func (of Introspection[C]) writeInfo(w *resp.Writer, spec *redis.Spec[C]) {
	keys := plainRange(spec.Keys)
	flags := named(spec.Flags&^redis.AllowBusy, flagNames)
	if keys.movable {
		flags = append(flags, "movablekeys")
	}
	categories := named(spec.Categories, acl.CategoryNames)
	for i := range categories {
		categories[i] = "@" + categories[i]
	}
	w.Array(10)
	w.BulkString(spec.FullName)
	w.Count(spec.Arity)
	writeStatusSet(w, slices.Concat(flags, named(spec.Flags&redis.AllowBusy, flagNames)))
	w.Count(keys.first)
	w.Count(keys.last)
	w.Count(keys.step)
	writeStatusSet(w, categories)
	w.Set(len(spec.Tips))
	for _, tip := range spec.Tips {
		w.BulkString(tip)
	}
	w.Set(len(spec.Keys))
	for _, key := range spec.Keys {
		writeKeySpec(w, key)
	}
	if len(spec.Subcommands) == 0 && !of.Brief {
		w.Set(0)
		return
	}
	w.Array(len(spec.Subcommands))
	for _, sub := range spec.Subcommands {
		of.writeInfo(w, sub)
	}
}

// keyRange is how clients older than key specifications find keys. With movable set it misses some.
type keyRange struct {
	first, last, step int
	movable           bool
}

// plainRange joins the runs of keys that are at fixed places and follow one another.
func plainRange(specs []redis.KeySpec) (r keyRange) {
	for _, k := range specs {
		last := k.LastKey
		if last >= 0 {
			last += k.Index
		}
		switch {
		case k.Index == 0 || k.Counted:
			r.movable = true
		case r.first == 0:
			r.first, r.last, r.step = k.Index, last, k.Step
		case k.Index == r.last+1 && k.Step == 1 && r.step == 1:
			r.last = last
		default:
			r.movable = true
		}
		r.movable = r.movable || k.Use&redis.Incomplete != 0
	}
	return r
}

func writeKeySpec(w *resp.Writer, k redis.KeySpec) {
	method := func(name, kind string, fields int) {
		w.BulkString(name)
		w.Map(2)
		writeText(w, "type", kind)
		w.BulkString("spec")
		w.Map(fields)
	}
	w.Map(3)
	w.BulkString("flags")
	writeStatusSet(w, named(k.Use, useNames))
	switch {
	case k.Keyword != "":
		method("begin_search", "keyword", 2)
		writeText(w, "keyword", strings.ToUpper(k.Keyword))
		writeNumber(w, "startfrom", k.StartFrom)
	case k.Index != 0:
		method("begin_search", "index", 1)
		writeNumber(w, "index", k.Index)
	default:
		method("begin_search", "unknown", 0)
		method("find_keys", "unknown", 0)
		return
	}
	if k.Counted {
		method("find_keys", "keynum", 3)
		writeNumber(w, "keynumidx", 0)
		writeNumber(w, "firstkey", 1)
		writeNumber(w, "keystep", k.Step)
		return
	}
	method("find_keys", "range", 3)
	writeNumber(w, "lastkey", k.LastKey)
	writeNumber(w, "keystep", k.Step)
	writeNumber(w, "limit", k.Limit)
}
