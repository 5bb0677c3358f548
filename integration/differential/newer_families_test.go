package differential_test

import "github.com/understudy-db/understudy/integration/internal/harness"

// newerFamily is the templates of commands that came after Redis 7.2, and the peers that have them.
type newerFamily struct {
	peers []harness.Peer
	// lostByPeers marks a family with changes that its peers keep from their replicas.
	lostByPeers bool
	templates   string
	// beyondOlderServers marks a family whose effects only Redis 8 can apply.
	beyondOlderServers bool
	// expiresFields marks one whose effects both peers can apply, but not Redis 7.0.
	expiresFields bool
}

var (
	inValkey = []harness.Peer{harness.Valkey}
	inRedis8 = []harness.Peer{harness.Redis8}
	inBoth   = []harness.Peer{harness.Valkey, harness.Redis8}
)

const groupTraffic = `
=XADD $stream $newid $m $v
=XADD $stream $newid $m $v
=XADD $stream $newid $m $v
=XADD $stream $newid $m $v
=XGROUP CREATE $stream $group 0 MKSTREAM
=XREADGROUP GROUP $group $reader COUNT $n STREAMS $stream >
=XACK $stream $group {$id}
=XPENDING $stream $group - + 100
=XRANGE $stream - +`

var newerFamilies = map[string]newerFamily{
	"Redis's fields": {peers: inRedis8, expiresFields: true, templates: fieldTraffic + `
HEXPIRE $hash $seconds FIELDS 2 $m $m
HPEXPIRE $hash $ms FIELDS 1 $m
HEXPIREAT $hash $at [NX|XX|GT|LT] FIELDS 2 $m $m
HPEXPIREAT $hash $atms FIELDS 2 $m $m [NX|XX|GT|LT]
HTTL|HPTTL|HEXPIRETIME|HPEXPIRETIME|HPERSIST|HGETDEL $hash FIELDS 2 $m $m
HGETEX $hash FIELDS 2 $m $m [PERSIST]
HGETEX $hash PXAT $atms FIELDS 2 $m $m
=HSETEX $hash FIELDS 1|1|2|0 $m $v [FNX|FXX] EXAT $at
=HSETEX $hash [KEEPTTL] EX $seconds FIELDS 2 $m $v other $v`},
	"Valkey's fields": {peers: inValkey, expiresFields: true, templates: fieldTraffic + `
=HSETEX $hash NX|XX [FNX|FXX] EXAT 7000000000 FIELDS 3 $m $v $m $v $m $v
=HEXPIREAT $hash 7000000000|7100000000 XX GT|LT FIELDS 2 $m $m
=HTTL|HPTTL $hash FIELDS 2 $m $m`},
	"equality": {peers: inBoth, templates: `
=SET $str $v
=SET $str $v IFEQ $v [GET] [KEEPTTL]
=SET $str $v [GET] EX 1000000 IFEQ $v
=SET $str $v [NX] IFEQ $v PXAT 7000000000000
=MSETEX 2 $str $v $str $v [NX|XX] [KEEPTTL]
=MSETEX 1 $str $v [NX|XX] PX|EXAT 7000000000
=GET|PTTL|DEL $str
=RPUSH $list $m`},
	"Valkey's strings": {peers: inValkey, templates: `
=SET $str $v
DELIFEQ $str $v
MSETEX 2 $str $v $str $v [NX|XX] [EX 1000000]
SET $str $v IFEQ $v [NX|XX]
=BITCOUNT $str $i
=RPUSH $list $m`},
	"comparisons": {peers: inRedis8, templates: `
=SET $str a|hello|10
=SET $str $v IFNE a|hello|$v [NX|XX] [GET] [KEEPTTL]
=SET $str $v IFEQ a|hello|$v [GET]
=SET $str $v IFDEQ|IFDNE $digest [GET] [EX 1000000]
SET $str $v IFDEQ|IFDNE $digest
DELEX $str [IFEQ|IFNE a|hello|$v]
DELEX $key IFDEQ|IFDNE $digest
DIGEST $str
=RPUSH $list $m`},
	"bit operators": {peers: inRedis8, templates: `
=SET $str $v
BITOP DIFF|DIFF1|ANDOR|ONE $str {$str}
=GET $str`},
	"overwrites": {peers: inRedis8, templates: `
=SET|GETSET|SETNX|APPEND $key $v
=MSET {$key $v}
=RPUSH $list $digit
=SADD $set $digit
=RENAME $key $key
=COPY $key $key REPLACE
=SUNIONSTORE $key $set $set
=ZUNIONSTORE $key 1 $set
=SORT $list ALPHA STORE $key
=BITOP OR $key $str`},
	"scans": {peers: inValkey, templates: `
=ZADD $zset {$f $m}
=ZSCAN $zset 0 [NOSCORES] COUNT 1000 [MATCH $glob] NOSCORES
=ZSCAN $zset 0 NOVALUES
=HSET $hash {$m $v}
=HSCAN $hash 0 COUNT 1000 NOVALUES [MATCH $glob]
=SCAN 0 NOSCORES`},
	"polygons": {peers: inValkey, templates: `
=GEOADD $geo {$lon $lat $m}
=GEOADD $geo {13|14.2|15 37.7|38.1|39 $m}
GEOSEARCH $geo BYPOLYGON 4 12.1|13.3 36.1|37.9 16.3|14.1 37.1 15.7 38.3|40.1 12.7|14.4 39.3 [WITHDIST] [WITHCOORD] [COUNT 100] [DESC]
=GEOSEARCH $geo BYPOLYGON 3 -20.1 -40.3 40.7 -10.1 10.3 60.7 ASC WITHDIST
=GEOSEARCHSTORE $geo $geo BYPOLYGON 3 12.1 36.1 17.3 37.1 13.2|15.2 40.1`},
	"Valkey's scripts": {peers: inValkey, templates: `
=SCRIPT LOAD return(1)
SCRIPT SHOW 930269f31393d0be681588b6ab08dccee7d6bb67|0123
=SCRIPT FLUSH
=EVAL return(server.call('APPEND',unpack(KEYS),type(os.clock()))) 1 $str`},
	"last entries": {peers: inBoth, templates: `
=XADD $stream $newid $m $v
=XTRIM $stream MAXLEN $n
=XREAD [COUNT $n] STREAMS $stream $stream + +|$id`},
	"lag": {peers: inValkey, templates: groupTraffic + `
=XDEL $stream $id
=XTRIM $stream MAXLEN 3|5|10
=XINFO GROUPS $stream
=XINFO GROUPS $stream`},
	"references": {peers: inRedis8, templates: groupTraffic + `
XDELEX $stream [KEEPREF|ACKED] IDS 2 $id $id
XACKDEL $stream $group [$rule] IDS 3 $id $id $id
XTRIM $stream [$rule] MAXLEN 5|10|20
XTRIM $stream MINID $id $rule
=XADD $stream $rule MAXLEN 10|20 $newid $m $v`},
	// Redis 8.6 propagates nothing if this only ends pending entries.
	"references to deleted entries": {peers: inRedis8, lostByPeers: true, templates: groupTraffic + `
=XDEL $stream $id
=XDELEX $stream DELREF IDS 2 $id $id`},
	"idle entries": {peers: inRedis8, templates: groupTraffic + `
=XCLAIM $stream $group $reader 0 $id TIME $moment
=XCLAIM $stream $group $reader 0 $id TIME $moment FORCE
=XCLAIM $stream $group $reader 0 $id TIME $moment FORCE
=XCLAIM $stream $group $reader 0 $id TIME $moment FORCE
=XDEL $stream $id
XREADGROUP GROUP $group $reader [COUNT $n] CLAIM 1000000000 [NOACK] STREAMS $stream >
=XREADGROUP GROUP $group $reader CLAIM 1000000000 STREAMS $stream $stream > >`},
	// Each stream starts far in the future, so that "*" gives both servers the same id.
	"idempotence": {peers: inRedis8, beyondOlderServers: true, templates: `
=XADD stream1|stream2 9000000000000-* $m $v
XADD stream1|stream2 NOMKSTREAM IDMP $reader $m [MAXLEN 10] * $m $v
=XADD stream1|stream2 NOMKSTREAM IDMP $reader $digit * $m $v
=XADD stream1|stream2 NOMKSTREAM IDMPAUTO $reader * a|b 1|2 [a|b 1]
=XCFGSET stream1|stream2 [IDMP-DURATION 0|100|100|100|500] [IDMP-MAXSIZE 3|3|3|3|3|100|20000]
XIDMPRECORD stream1|stream2 $reader $digit $lateid
=XINFO STREAM stream1|stream2 [FULL]`},
}
