// Package sorting has SORT and SORT_RO.
package sorting

import (
	"bytes"
	"math"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
)

// Install adds the commands.
func Install(table command.Table) {
	const syntax = "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC|DESC] [ALPHA]"
	source, throughPatterns := redis.Key(1, collection.Reads), redis.KeySpec{Use: collection.Reads}
	table.AddCommands("generic", redis.CatSet|redis.CatSortedSet|redis.CatList|redis.CatDangerous, []*command.Spec{
		{
			Name: "sort", Arity: -2, Flags: collection.Grow, Run: sort, Since: "1.0.0",
			Keys: []redis.KeySpec{source, throughPatterns, {Use: collection.Overwrites}}, FindKeys: findKeys,
			Syntax: syntax + " [STORE destination]", Summary: "Orders the elements of a list, set or sorted set, and can save them as a list.",
		},
		{
			Name: "sort_ro", Arity: -2, Flags: redis.ReadOnly, Run: sort, Since: "7.0.0",
			Keys: []redis.KeySpec{source, throughPatterns}, FindKeys: findSource,
			Syntax: syntax, Summary: "Orders the elements of a list, set or sorted set.",
		},
	}...)
}

func findSource([][]byte) []redis.KeyRef { return []redis.KeyRef{{Index: 1, Use: collection.Reads}} }

func findKeys(args [][]byte) []redis.KeyRef {
	refs := findSource(args)
	for i := 2; i < len(args)-1; i++ {
		switch {
		case redis.Is(args[i], "limit"):
			i += 2
		case redis.Is(args[i], "by"), redis.Is(args[i], "get"):
			i++
		case redis.Is(args[i], "store"):
			i++
			refs = append(refs[:1], redis.KeyRef{Index: i, Use: collection.Overwrites})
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

func parse(c *command.Call) (r *request, err error) {
	r = &request{count: -1}
	for args := c.Args[2:]; len(args) > 0 && err == nil; args = args[1:] {
		switch word := args[0]; {
		case redis.Is(word, "asc"), redis.Is(word, "desc"):
			r.descending = redis.Is(word, "desc")
		case redis.Is(word, "alpha"):
			r.alphabetic = true
		case redis.Is(word, "limit") && len(args) > 2:
			r.offset, r.count, err = collection.TwoIntegers(args[1:])
			args = args[2:]
		case redis.Is(word, "store") && len(args) > 1 && c.Command.Flags&redis.Write != 0:
			args = args[1:]
			r.stores, r.destination = true, args[0]
		case redis.Is(word, "by") && len(args) > 1:
			args = args[1:]
			if bytes.IndexByte(args[0], '*') < 0 {
				r.unsorted = true
			} else {
				r.by = parsePattern(args[0])
				err = mayFollow(c, r.by, "BY")
			}
		case redis.Is(word, "get") && len(args) > 1:
			args = args[1:]
			get := parsePattern(args[0])
			r.gets = append(r.gets, get)
			err = mayFollow(c, get, "GET")
		default:
			err = redis.ErrSyntax
		}
	}
	return r, err
}

// mayFollow guards the options that read keys which neither routing nor ACL rules have seen.
func mayFollow(c *command.Call, p *pattern, option string) error {
	if c.InCluster() && !p.staysInSlotOf(c.Args[1]) {
		return redis.Errorf("%s option of SORT denied in Cluster mode.", option)
	}
	if !c.MayReadAllKeys() {
		return redis.Errorf("%s option of SORT denied due to insufficient ACL permissions.", option)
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
