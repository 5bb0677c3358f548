package redis

import "github.com/understudy-db/understudy/proto/resp"

// KeyUse says what a command does with a key, in the terms of Redis's key specifications.
type KeyUse uint16

// The uses, in the order that COMMAND lists them. Each key has one of the first four.
const (
	RO KeyUse = 1 << iota
	RW
	OW
	RM
	Access
	Update
	Insert
	Delete
	// NotKey marks an argument that is routed like a key but is none: a shard channel.
	NotKey
	Incomplete
	VariableFlags
)

// KeySpec locates a run of keys. With neither Index nor Keyword, only Spec.FindKeys knows.
type KeySpec struct {
	Use KeyUse
	// The run begins at Index, or after Keyword, sought from StartFrom (backwards if negative).
	Index     int
	Keyword   string
	StartFrom int
	// Counted runs begin with their number of keys. Others end at LastKey, relative to the
	// beginning or, if negative, to the end; a Limit of n then takes one nth of what is left.
	Counted bool
	LastKey int
	Limit   int
	Step    int
}

// KeyRef is a key's place among a command's arguments.
type KeyRef struct {
	Index int
	Use   KeyUse
}

// Key describes one key at an index.
func Key(index int, use KeyUse) KeySpec { return KeySpec{Use: use, Index: index, Step: 1} }

// FirstKey describes a command whose one key is its first argument.
func FirstKey(use KeyUse) []KeySpec { return []KeySpec{Key(1, use)} }

// KeyRange describes every step-th argument from index to lastKey.
func KeyRange(index, lastKey, step int, use KeyUse) KeySpec {
	return KeySpec{Use: use, Index: index, LastKey: lastKey, Step: step}
}

// CountedKeys describes keys that follow their number at index.
func CountedKeys(index int, use KeyUse) KeySpec {
	return KeySpec{Use: use, Index: index, Counted: true, Step: 1}
}

// AppendKeys appends where a call's keys are. It reports false if the arguments make no sense.
func (s *Spec[C]) AppendKeys(refs []KeyRef, args [][]byte) ([]KeyRef, bool) {
	return s.command.AppendKeys(refs, args)
}

// AppendKeys is Spec.AppendKeys.
func (c *Command) AppendKeys(refs []KeyRef, args [][]byte) ([]KeyRef, bool) {
	if c.findKeys != nil {
		return append(refs, c.findKeys(args)...), true
	}
	before := len(refs)
	for i := range c.keys {
		spec := &c.keys[i]
		first := spec.begin(args)
		if first == 0 {
			continue
		}
		first, last, ok := spec.extent(args, first)
		if !ok {
			return refs[:before], false
		}
		for index := first; index <= last; index += spec.Step {
			refs = append(refs, KeyRef{index, spec.Use})
		}
	}
	return refs, true
}

func (k *KeySpec) begin(args [][]byte) int {
	if k.Keyword == "" {
		return k.Index
	}
	at, direction := k.StartFrom, 1
	if at < 0 {
		at, direction = len(args)+at, -1
	}
	for ; at > 0 && at < len(args)-1; at += direction {
		if Is(args[at], k.Keyword) {
			return at + 1
		}
	}
	return 0
}

func (k *KeySpec) extent(args [][]byte, begin int) (first, last int, ok bool) {
	switch {
	case begin >= len(args):
		return 0, 0, false
	case k.Counted:
		count, isInt := resp.ParseInt(args[begin])
		last = begin + 1 + (int(count)-1)*k.Step
		return begin + 1, last, isInt && count >= 0 && count < int64(len(args)) && last < len(args)
	case k.LastKey >= 0:
		last = begin + k.LastKey
	case k.Limit > 0:
		last = begin + (len(args)-begin)/k.Limit + k.LastKey
	default:
		last = len(args) + k.LastKey
	}
	return begin, last, last >= begin && last < len(args)
}
