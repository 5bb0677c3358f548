package sorting

import (
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/hashes"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/lists"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/sets"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/zsets"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

func newServer(t *testing.T) *collectiontest.Server {
	s := collectiontest.New(t, Install, hashes.Install, lists.Install, sets.Install, zsets.Install)
	s.Expect("RPUSH l 3 10 1.5 2\nMSET w3 1 w10 b w2 0\nHSET h3 f three\nSADD s b c a\nZADD z 1 y 2 x 3 w")
	return s
}

func TestOrders(t *testing.T) {
	newServer(t).Expect(`
		SORT l => [1.5 2 3 10]
		SORT l ALPHA DESC => [3 2 10 1.5]
		SORT l LIMIT 1 2 => [2 3]
		SORT l LIMIT -5 -5 => [1.5 2 3 10]
		SORT l LIMIT 9223372036854775807 9223372036854775807 => []
		SORT l BY w* => (error) ERR One or more scores can't be converted into double
		SORT l BY w* ALPHA => [1.5 2 3 10]
		SORT l BY none* DESC => [3 2 10 1.5]
		SORT l BY nosort LIMIT 0 2 GET # GET h*->f GET w* GET fixed => [3 three 1 nil 10 nil b nil]
		SORT z BY nosort DESC LIMIT 1 5 => [x y]
		SORT s BY nosort LIMIT 1 1 => [c]
		SORT_RO s ALPHA => [a b c]
		SORT_RO s STORE d => (error) ERR syntax error
		SORT h3 => (error) WRONGTYPE...`)
}

func TestStore(t *testing.T) {
	s := newServer(t)
	s.ExpectOutcome(`
		SORT s BY nosort STORE s => 3
		LRANGE s 0 -1 => [a b c]
		SORT l GET w* STORE d => 4
		LRANGE d 0 -1 => ["" 0 1 b]
		SORT none STORE d => 0`, collectiontest.Outcome{
		Events:  "sortstore s; new d; sortstore d; del d",
		Effects: "SORT s BY nosort STORE s; SORT l GET w* STORE d; SORT none STORE d",
		Changes: 8,
	})
}

type limitedUser struct{ engine.NoFeatures }

func (limitedUser) MayReadAllKeys(*engine.Call) bool { return false }

func TestPatternsAreGuarded(t *testing.T) {
	s := newServer(t)
	s.Engine.Features = limitedUser{}
	s.Expect(`
		SORT l BY nosort LIMIT 0 1 => [3]
		SORT l BY w* => (error) ERR BY option of SORT denied due to insufficient ACL permissions.`)
	s.Engine.Features = engine.NoFeatures{}
	s.Engine.Settings.Cluster.Enabled = true
	s.Expect(`
		RPUSH {a}l 1 2
		MSET {a}w1 9 {a}w2 8
		SORT {a}l BY {a}w* GET # GET {a}w* => [2 8 1 9]
		SORT {a}l BY {b}w* => (error) ERR BY option of SORT denied in Cluster mode.
		SORT {a}l GET *{a} => (error) ERR GET option of SORT denied in Cluster mode.
		SORT {a}l GET {a*} => (error) ERR GET option of SORT denied in Cluster mode.
		SORT a GET a* => (error) ERR GET option of SORT denied in Cluster mode.`)
}

func TestTheLastDestinationIsTheKey(t *testing.T) {
	var args [][]byte
	for word := range strings.FieldsSeq("SORT l GET store STORE a STORE b") {
		args = append(args, []byte(word))
	}
	want := []redis.KeyRef{{Index: 1, Use: redis.RO | redis.Access}, {Index: 7, Use: redis.OW | redis.Update}}
	got := findKeys(args)
	if !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
