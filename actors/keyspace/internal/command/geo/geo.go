// Package geo has the commands that keep places in a sorted set, with a geohash as the score.
package geo

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	radiusSyntax = "radius M|KM|FT|MI [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC|DESC]"
	storeSyntax  = " [STORE key|STOREDIST key]"
	searchSyntax = "[FROMMEMBER member | FROMLONLAT longitude latitude] <BYRADIUS radius <M|KM|FT|MI> | BYBOX width height <M|KM|FT|MI> | " +
		"BYPOLYGON num-vertices longitude latitude [longitude latitude ...]> [ASC|DESC] [COUNT count [ANY]]"
)

// Install adds the commands.
func Install(table command.Table) {
	table.AddCommands("geo", redis.CatGeo, []*command.Spec{
		{
			Name: "geoadd", Arity: -5, Flags: collection.Grow, Run: geoadd, Since: "3.2.0",
			Keys:   redis.FirstKey(collection.Updates),
			Syntax: "key [NX|XX] [CH] longitude latitude member [longitude latitude member ...]", Summary: "Adds places to an index, or moves them.",
		},
		{
			Name: "geopos", Arity: -2, Flags: redis.ReadOnly, Run: eachPlace(replyPosition, (*resp.Writer).NullArray), Since: "3.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key [member [member ...]]", Summary: "Gets the coordinates of places.",
		},
		{
			Name: "geohash", Arity: -2, Flags: redis.ReadOnly, Run: eachPlace(replyGeohash, (*resp.Writer).Null), Since: "3.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key [member [member ...]]", Summary: "Gets places as standard geohash strings.",
		},
		{
			Name: "geodist", Arity: -4, Flags: redis.ReadOnly, Run: geodist, Since: "3.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key member1 member2 [M|KM|FT|MI]", Summary: "Measures the way from one place to another.",
		},
		{
			Name: "geosearch", Arity: -7, Flags: redis.ReadOnly, Run: geosearch, Since: "6.2.0",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key " + searchSyntax + " [WITHCOORD] [WITHDIST] [WITHHASH]", Summary: "Finds the places within a circle, a box or a polygon.",
		},
		{
			Name: "geosearchstore", Arity: -8, Flags: collection.Grow, Run: geosearchstore, Since: "6.2.0",
			Keys:   []redis.KeySpec{redis.Key(1, collection.Overwrites), redis.Key(2, collection.Reads)},
			Syntax: "destination source " + searchSyntax + " [STOREDIST]", Summary: "Saves the places within a circle, a box or a polygon.",
		},
		{
			Name: "georadius", Arity: -6, Flags: collection.Grow, Run: georadius, Since: "3.2.0",
			Keys: radiusKeys(6), FindKeys: findRadiusKeys,
			Syntax: "key longitude latitude " + radiusSyntax + storeSyntax, Summary: "Finds or saves the places around a point.",
		},
		{
			Name: "georadius_ro", Arity: -6, Flags: redis.ReadOnly, Run: georadius, Since: "3.2.10",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key longitude latitude " + radiusSyntax, Summary: "Finds the places around a point.",
		},
		{
			Name: "georadiusbymember", Arity: -5, Flags: collection.Grow, Run: georadiusByMember, Since: "3.2.0",
			Keys: radiusKeys(5), FindKeys: findRadiusKeys,
			Syntax: "key member " + radiusSyntax + storeSyntax, Summary: "Finds or saves the places around another.",
		},
		{
			Name: "georadiusbymember_ro", Arity: -5, Flags: redis.ReadOnly, Run: georadiusByMember, Since: "3.2.10",
			Keys:   redis.FirstKey(collection.Reads),
			Syntax: "key member " + radiusSyntax, Summary: "Finds the places around another.",
		},
	}...)
}

func radiusKeys(firstOption int) []redis.KeySpec {
	return []redis.KeySpec{
		redis.Key(1, collection.Reads),
		{Use: collection.Overwrites, Keyword: "STORE", StartFrom: firstOption, Step: 1},
		{Use: collection.Overwrites, Keyword: "STOREDIST", StartFrom: firstOption, Step: 1},
	}
}

// findRadiusKeys finds the last destination, which is the one written, where key specs find the first.
func findRadiusKeys(args [][]byte) []redis.KeyRef {
	refs := []redis.KeyRef{{Index: 1, Use: collection.Reads}}
	for i := 5; i < len(args)-1; i++ {
		if redis.Is(args[i], "store") || redis.Is(args[i], "storedist") {
			i++
			refs = append(refs[:1], redis.KeyRef{Index: i, Use: collection.Overwrites})
		}
	}
	return refs
}
