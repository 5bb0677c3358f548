// Package sorting has SORT and SORT_RO.
package sorting

import (
	"bytes"
	"math"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Install adds the commands.
func Install(e *engine.Engine) {
	const syntax = "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC|DESC] [ALPHA]"
	source, throughPatterns := engine.Key(1, collection.Reads), engine.KeySpec{Use: collection.Reads}
	e.Commands.Add("generic", engine.CatSet|engine.CatSortedSet|engine.CatList|engine.CatDangerous, []*engine.Spec{
		{
			Name: "sort", Arity: -2, Flags: collection.Grow, Run: sort, Since: "1.0.0",
			Keys: []engine.KeySpec{source, throughPatterns, {Use: collection.Overwrites}}, FindKeys: findKeys,
			Syntax: syntax + " [STORE destination]", Summary: "Orders the elements of a list, set or sorted set, and can save them as a list.",
		},
		{
			Name: "sort_ro", Arity: -2, Flags: engine.ReadOnly, Run: sort, Since: "7.0.0",
			Keys: []engine.KeySpec{source, throughPatterns}, FindKeys: findSource,
			Syntax: syntax, Summary: "Orders the elements of a list, set or sorted set.",
		},
	}...)
}

func findSource([][]byte) []engine.KeyRef { return []engine.KeyRef{{Index: 1, Use: collection.Reads}} }

func findKeys(args [][]byte) []engine.KeyRef {
	refs := findSource(args)
	for i := 2; i < len(args)-1; i++ {
		switch {
		case engine.Is(args[i], "limit"):
			i += 2
		case engine.Is(args[i], "by"), engine.Is(args[i], "get"):
			i++
		case engine.Is(args[i], "store"):
			i++
			refs = append(refs[:1], engine.KeyRef{Index: i, Use: collection.Overwrites})
		}
	}
	return refs
}

// request is a SORT's options.
type request struct {
	descending, alphabetic bool
	// A BY pattern without an asterisk leaves the elements as they lie.
	unsorted      bool
	by            *pattern
	gets          []*pattern
	offset, count int64
	stores        bool
	destination   []byte
	// Elements of equal weight are ordered by themselves, not left as they lie.
	settlesTies bool
}

func parse(c *engine.Call) (r *request, err error) {
	r = &request{count: -1}
	for args := c.Args[2:]; len(args) > 0 && err == nil; args = args[1:] {
		switch word := args[0]; {
		case engine.Is(word, "asc"), engine.Is(word, "desc"):
			r.descending = engine.Is(word, "desc")
		case engine.Is(word, "alpha"):
			r.alphabetic = true
		case engine.Is(word, "limit") && len(args) > 2:
			r.offset, r.count, err = collection.TwoIntegers(args[1:])
			args = args[2:]
		case engine.Is(word, "store") && len(args) > 1 && c.Spec.Flags&engine.Write != 0:
			args = args[1:]
			r.stores, r.destination = true, args[0]
		case engine.Is(word, "by") && len(args) > 1:
			if args = args[1:]; bytes.IndexByte(args[0], '*') < 0 {
				r.unsorted = true
			} else {
				r.by, err = parsePattern(args[0]), mayFollowPatterns(c, "BY")
			}
		case engine.Is(word, "get") && len(args) > 1:
			args = args[1:]
			r.gets, err = append(r.gets, parsePattern(args[0])), mayFollowPatterns(c, "GET")
		default:
			err = engine.ErrSyntax
		}
	}
	return r, err
}

// mayFollowPatterns guards the options that read keys which neither routing nor ACL rules have seen.
func mayFollowPatterns(c *engine.Call, option string) error {
	e := c.Engine()
	if e.Settings.Cluster.GetEnabled() {
		return engine.Errorf("%s option of SORT denied in Cluster mode.", option)
	}
	if mayRead := e.Hooks.MayReadAllKeys; mayRead != nil && !c.Obeyed() && !mayRead(c) {
		return engine.Errorf("%s option of SORT denied due to insufficient ACL permissions.", option)
	}
	return nil
}

// window returns the indexes that LIMIT keeps of so many elements.
func (r *request) window(length int) (start, end int) {
	start, count := int(min(max(r.offset, 0), int64(length))), r.count
	if count < 0 {
		count = math.MaxInt64
	}
	return start, start + int(min(count, int64(length-start)))
}
