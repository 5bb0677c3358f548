package zsets

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection/collectiontest"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/sets"
	"github.com/understudy-db/understudy/proto/resp"
)

func TestMembers(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			ZADD z XX 1 a => 0
			ZADD z 1 a nope b => (error) ERR value is not a valid float
			EXISTS z => 0
			ZADD z NX XX 1 a => (error) ERR XX and NX options at the same time are not compatible
			ZADD z GT LT 1 a => (error) ERR GT, LT, and/or NX options at the same time are not compatible
			ZADD z INCR 1 a 2 b => (error) ERR INCR option supports a single increment-element pair
			ZADD z 1 a 2 10 2 9 inf top => 4
			ZRANGE z 0 -1 => [a 10 9 top]
			ZADD z GT CH 0 a 2.5 9 => 1
			ZADD z LT INCR 1 a => nil
			ZINCRBY z 0.1 a => 1.1
			ZINCRBY z -inf top => (error) ERR resulting score is not a number (NaN)
			ZMSCORE z 9 none => [2.5 nil]
			ZRANK z 9 => 2
			ZREVRANK z 9 WITHSCORE => [1 2.5]
			ZRANK z none WITHSCORE => nil
			ZSCAN z 0 MATCH t* => [0 [top inf]]
			ZPOPMAX z => [top inf]
			ZPOPMIN z 2 => [a 1.1 10 2]
			ZRANDMEMBER z -2 WITHSCORES => [9 2.5 9 2.5]
			ZREM z 9 none => 1
			ZPOPMIN z => []`)
		s.UseRESP3()
		s.Expect(`
			ZADD z 1 a 2 b 3 c 4 d
			ZRANGE z 0 0 WITHSCORES => [[a 1]]
			ZPOPMIN z => [a 1]
			ZPOPMIN z 1 => [[b 2]]
			ZMPOP 2 none z MAX => [z [[d 4]]]`)
		s.ExpectKind("ZSCORE z c", resp.Double)
		s.ExpectNoAllocations("ZADD z 1.5 a", "ZINCRBY z 1 a", "ZRANK z a", "ZRANGE z (0 9 BYSCORE WITHSCORES", "ZPOPMIN z")
	})
}

func TestRanges(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			ZADD z 1 a 2 b 3 c 4 d 5 e
			ZREVRANGE z 1 2 WITHSCORES => [d 4 c 3]
			ZRANGEBYSCORE z (1 +inf LIMIT 1 2 => [c d]
			ZREVRANGEBYSCORE z (5 -inf LIMIT 1 -1 => [c b a]
			ZRANGE z 4 2 BYSCORE REV LIMIT -1 1 => []
			ZRANGE z 0 1 LIMIT 0 1 => (error) ERR syntax error, LIMIT is only...
			ZRANGE z - + BYLEX WITHSCORES => (error) ERR syntax error, WITHSCORES not supported in combination with BYLEX
			ZREVRANGE z 0 1 BYSCORE => (error) ERR syntax error
			ZCOUNT z ( 1e999 => 5
			ZCOUNT z 3 (3 => 0
			ZCOUNT z nan 1 => (error) ERR min or max is not a float
			ZRANGESTORE z z 0 3 REV => 4
			ZREMRANGEBYSCORE z 3 3 => 1
			ZREMRANGEBYRANK z -1 -1 => 1
			ZRANGE z 0 -1 => [b d]
			ZADD n 0 "" 0 10 0 9 0 a 0 ab
			ZRANGEBYLEX n ( [a => [10 9 a]
			ZREVRANGEBYLEX n + (9 LIMIT 0 1 => [ab]
			ZLEXCOUNT n + - => 0
			ZLEXCOUNT n a b => (error) ERR min or max not valid string range item
			ZREMRANGEBYLEX n - + => 5
			EXISTS n => 0`)
	})
}

func TestCombining(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		sets.Install(s.Engine)
		s.Expect(`
			ZADD a 1 x 2 y inf z
			ZADD b 5 y -inf z
			SADD s y w
			ZUNION 3 a b s WITHSCORES => [z 0 w 1 x 1 y 8]
			ZINTER 2 a b WEIGHTS 0 2 AGGREGATE MAX WITHSCORES => [z -inf y 10]
			ZINTER 2 a s AGGREGATE MIN WITHSCORES => [y 1]
			ZDIFF 2 a s => [x z]
			ZDIFF 1 a WEIGHTS 1 => (error) ERR syntax error
			ZUNION 1 a WEIGHTS x => (error) ERR weight value is not a float
			ZUNIONSTORE d 0 a => (error) ERR at least 1 input key is needed for 'zunionstore' command
			ZINTERCARD 2 a b LIMIT 1 => 1
			ZINTERSTORE a 2 a a => 3
			ZSCORE a y => 4
			ZUNIONSTORE s 1 s => 2
			TYPE s => zset`)
	})
}

func TestOutcomes(t *testing.T) {
	s := collectiontest.New(t, Install)
	waiting := s.Connect()
	waiting.Expect("BZPOPMAX z 0 => (none)")
	s.ExpectOutcome("ZADD z 1 a 2 b 3 c\nZADD z 1 a\nZINCRBY z 1 a\nZDIFFSTORE d 1 z\nZMPOP 1 z MIN COUNT 5", collectiontest.Outcome{
		Events:  "new z; zadd z; zpopmax z; zincr z; new d; zdiffstore d; zpopmin z; del z",
		Effects: "ZADD z 1 a 2 b 3 c; ZPOPMAX z; ZINCRBY z 1 a; ZDIFFSTORE d 1 z; ZPOPMIN z 2",
		Changes: 8,
	})
	waiting.Expect("=> [z c 3]")
}

func TestConversion(t *testing.T) {
	s := collectiontest.New(t, Install)
	s.Engine.Settings.Keyspace.ZsetMaxListpackEntries = 2
	s.Do("ZADD z 1 a 2 b")
	s.ExpectEncoding("z", "listpack")
	s.Expect("ZADD z 3 c\nZRANGESTORE part z 0 1")
	s.ExpectEncoding("z", "skiplist")
	s.ExpectEncoding("part", "listpack")
	s.Call("ZADD", "long", "1", strings.Repeat("m", 65))
	s.ExpectEncoding("long", "skiplist")
}

func TestScanWithoutScores(t *testing.T) {
	collectiontest.InBothLayouts(t, Install, func(s *collectiontest.Server) {
		s.Expect(`
			ZADD z 1 a 2 b
			ZSCAN z 0 NOSCORES MATCH b => [0 [b]]
			ZSCAN z 0 NOVALUES => (error) ERR NOVALUES option can only be used in HSCAN
			SCAN 0 NOSCORES => (error) ERR NOSCORES option can only be used in ZSCAN`)
	})
}
