package differential_test

// families holds the templates of each family of commands. One that is listed twice comes twice as often.
var families = map[string]string{
	"strings": `
SET $str $v [NX|XX] [GET] [KEEPTTL]
SET $str $v [NX|XX] [GET] EX $seconds [KEEPTTL]
SET $str $v PX $ms [GET]
SET $str $v EXAT $at
SET $str $v PXAT $atms [XX]
SETNX|GETSET|APPEND $str $v
SETEX $str $seconds $v
PSETEX $str $ms $v
GET|GET|GETDEL|STRLEN|INCR|DECR $str
GETEX $str [PERSIST]
GETEX $str EX $seconds
GETEX $str PXAT $atms
MSET|MSETNX {$str $v}
MGET {$key}
INCRBY|DECRBY $str $by
INCRBYFLOAT $str $f|$score
GETRANGE|SUBSTR $str $i $i
SETRANGE $str $n $v
LCS $str $str [LEN] [IDX] [MINMATCHLEN $n] [WITHMATCHLEN]`,
	"bitmaps": `
SET $str $v
SETBIT $str $bit 0|1
GETBIT $str $bit
BITCOUNT $str [$i $i [BIT|BYTE]]
BITPOS $str 0|1 [$i [$i [BIT|BYTE]]]
BITOP AND|OR|XOR|NOT $str {$str}
BITFIELD $str {[OVERFLOW WRAP|SAT|FAIL] SET|INCRBY $field $offset $by|$i [GET $field $offset]}
BITFIELD|BITFIELD_RO $str {GET $field $offset}`,
	"keys": `
DEL|UNLINK $key [$key]
EXISTS|TOUCH {$key}
TYPE|PERSIST|TTL|PTTL|EXPIRETIME|PEXPIRETIME $key
TYPE|PERSIST|TTL|PTTL|EXPIRETIME|PEXPIRETIME $key
EXPIRE $key $seconds [NX|XX]
PEXPIRE $key $ms [NX|XX]
EXPIREAT $key $at [NX|XX|GT|LT] [XX|GT]
PEXPIREAT $key $atms [NX|XX|GT|LT]
RENAME|RENAMENX $key $key
COPY $key $key [DB $db] [REPLACE]
MOVE $key 0|1
KEYS $glob
=SCAN 0 COUNT 1000 [MATCH $glob] [TYPE string|list|zset|stream]
DBSIZE|RANDOMKEY
SET $key $v
RPUSH|SADD $key {$m}
RESTORE $key 0 $v [REPLACE]`,
	"databases": `
SELECT $db
SWAPDB $db $db
SET $str $v
SET $str $v
MOVE $str $db
FLUSHDB|FLUSHALL [SYNC|ASYNC]
PING [$v]
ECHO $v
PUBLISH $m $v
CLIENT SETNAME $v
CLIENT GETNAME
NOSUCHCOMMAND {$v}
UNWATCH`,
	"hashes": `
HSET|HSET|HMSET $hash {$m $v}
HSETNX $hash $m $v
HGET|HEXISTS|HSTRLEN $hash $m
HMGET|HDEL $hash {$m}
HLEN|HKEYS|HVALS|HGETALL $hash
HINCRBY $hash $m $by
HINCRBYFLOAT $hash $m $f|$score
=HRANDFIELD $hash 0|1000 [WITHVALUES]
=HSCAN $hash 0 COUNT 1000 [MATCH $glob]`,
	"lists": `
LPUSH|RPUSH $list {$m}
LPUSH|RPUSH|LPUSHX|RPUSHX $list {$m}
LPOP|RPOP $list [$n]
LLEN $list
LRANGE|LRANGE|LTRIM $list $i $i
LINDEX $list $i
LSET|LREM $list $i $m
LINSERT $list BEFORE|AFTER $m $m
LPOS $list $m [RANK $i] [COUNT $n] [MAXLEN $n]
RPOPLPUSH $list $list
LMOVE $list $list $side $side
LMPOP 2 $list $list $side [COUNT $n]`,
	"sets": `
SADD $set {$m}
SADD $set {$digit}
SREM|SMISMEMBER $set {$m}
SISMEMBER $set $m
SCARD|SMEMBERS $set
SMOVE $set $set $m
SINTER|SUNION|SDIFF {$set}
SINTERSTORE|SUNIONSTORE|SDIFFSTORE $set {$set}
SINTERCARD 2 $set $set [LIMIT $n]
=SPOP|SRANDMEMBER $set 0|1000
=SSCAN $set 0 COUNT 1000 [MATCH $glob]`,
	"sorted sets": `
ZADD $zset {$score $m}
ZADD $zset {$score $m}
ZADD $zset [NX|XX] [GT|LT] [CH] {$score $m}
ZADD $zset [NX|XX] [GT|LT] INCR $score $m
ZINCRBY $zset $score $m
ZREM|ZMSCORE $zset {$m}
ZSCORE|ZRANK|ZREVRANK $zset $m
ZCARD $zset
ZCOUNT|ZREMRANGEBYSCORE $zset $bound $bound
ZREMRANGEBYRANK $zset $i $i
ZRANGE $zset $i $i [REV] [WITHSCORES]
ZRANGE $zset $bound $bound BYSCORE [REV] [LIMIT $i $i] [WITHSCORES]
ZREVRANGE $zset $i $i [WITHSCORES]
ZRANGEBYSCORE|ZREVRANGEBYSCORE $zset $bound $bound [WITHSCORES] [LIMIT $i $i]
ZRANGESTORE $zset $zset $i $i [BYSCORE] [REV]
ZPOPMIN|ZPOPMAX $zset [$n]
ZMPOP 2 $zset $zset MIN|MAX [COUNT $n]
ZUNION|ZINTER 2 $zset $zset|$set [WEIGHTS $f $f] [AGGREGATE SUM|MIN|MAX] [WITHSCORES]
ZUNIONSTORE|ZINTERSTORE $zset 2 $zset $zset|$set [WEIGHTS $f $f] [AGGREGATE SUM|MIN|MAX]
ZDIFF 2 $zset $zset|$set [WITHSCORES]
ZDIFFSTORE $zset 2 $zset $zset
ZINTERCARD 2 $zset $zset [LIMIT $n]
=ZRANDMEMBER $zset 0|1000 [WITHSCORES]
=ZSCAN $zset 0 COUNT 1000 [MATCH $glob]`,
	"members in order": `
=ZADD $lexset {0 $m}
ZLEXCOUNT|ZLEXCOUNT|ZREMRANGEBYLEX $lexset $lex $lex
ZRANGEBYLEX|ZREVRANGEBYLEX $lexset $lex $lex [LIMIT $i $i]
ZRANGE $lexset $lex $lex BYLEX [REV] [LIMIT $i $i]
ZRANGESTORE $lexset $lexset $lex $lex BYLEX`,
	"sort": `
RPUSH $list {$digit}
SADD $set {$digit}
ZADD $zset {$f $digit}
=MSET w1 3 w2 1 w3 2 w10 0.5 w-5 9
=HSET h1|h2|h3 f $digit
SORT|SORT_RO $list|$set|$zset [BY w*] [LIMIT $i $i] [GET #|w*|h*->f] [GET #|none*] [ASC|DESC]
SORT $list|$set|$zset [LIMIT $i $i] [DESC] ALPHA [STORE $list]
SORT $list|$zset BY h*->f [DESC] [STORE $list]
=SORT list1|list3|zset3 BY nosort [LIMIT $i $i] [DESC] STORE list3`,
	"geo": `
GEOADD $geo {$lon $lat $m}
GEOADD $geo [NX|XX] [CH] {$lon $lat $m}
GEOPOS|GEOHASH $geo {$m}
GEODIST $geo $m $m [$unit]
GEORADIUS|GEORADIUS_RO $geo $lon $lat $radius $unit [WITHDIST] [WITHCOORD] [WITHHASH] [ASC|DESC]
GEORADIUSBYMEMBER|GEORADIUSBYMEMBER_RO $geo $m $radius $unit [WITHDIST] [COUNT 0|100]
GEORADIUS $geo $lon $lat $radius $unit STORE $geo
GEOSEARCH $geo FROMLONLAT $lon $lat BYBOX $radius $radius $unit [ASC] [COUNT 100 [ANY]] [WITHDIST]
GEOSEARCH $geo FROMMEMBER $m BYRADIUS $radius $unit [DESC] [WITHCOORD]
GEOSEARCHSTORE $geo $geo FROMLONLAT $lon $lat BYRADIUS $radius $unit`,
	"hyperloglog": `
PFADD $hll [{$m|$v}]
PFADD $hll {$m|$v}
PFCOUNT {$hll}
PFMERGE $hll [{$hll}]
GET $hll`,
	"streams": `
=XADD $stream $newid {$m $v}
=XADD $stream $newid $m $v
=XADD $stream [NOMKSTREAM] [MAXLEN [=] $n|$i] $newid|$id|0-0|abc $m $v [$m]
=XADD $stream MINID $id $newid $m $v
XLEN $stream
XRANGE $stream -|$id|$afterid +|$id|$afterid [COUNT $n]
XREVRANGE $stream +|$id|$afterid -|$id [COUNT $n]
XDEL $stream {$id}
XTRIM $stream MAXLEN [=] $n
XTRIM $stream MINID $id [LIMIT $n]
XSETID $stream $topid [ENTRIESADDED $n] [MAXDELETEDID $id]
XREAD [COUNT $n] STREAMS $stream $stream $id|0|$ $id|0
XGROUP CREATE $stream $group 0|$|$id [MKSTREAM] [ENTRIESREAD $n]
XGROUP CREATE $stream $group 0 MKSTREAM
XGROUP SETID $stream $group 0|$|$id
XGROUP CREATECONSUMER|DELCONSUMER $stream $group $reader
XGROUP DESTROY $stream other
XREADGROUP GROUP $group $reader [COUNT $n] STREAMS $stream >
XREADGROUP GROUP $group $reader [COUNT $n] [NOACK] STREAMS $stream >|0|$id
XACK $stream $group {$id}
XPENDING $stream $group [[IDLE 0|1000000000] -|$id +|$id $n [$reader]]
XCLAIM $stream $group $reader 0|1000000000 {$id} [RETRYCOUNT $n] [FORCE] [JUSTID] [LASTID $id]
XAUTOCLAIM $stream $group $reader 0|1000000000 0|$id [COUNT $n] [JUSTID]
XINFO STREAM $stream [FULL [COUNT $n]]
XINFO GROUPS $stream
XINFO CONSUMERS $stream $group`,
	"scripts": `
=EVAL|EVAL|EVAL_RO $script 2 $str $list $v $n
=EVAL $script $i $key $key
SCRIPT LOAD $script
SCRIPT EXISTS $v
SCRIPT FLUSH [SYNC]
EVALSHA $v|e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0
FCALL|FCALL_RO push|peek|missing 1 $list $v
FUNCTION LIST [WITHCODE] [LIBRARYNAME $glob]
FUNCTION STATS`,
}

const blocking = `
BLPOP|BRPOP {$list} 0|0.5
BRPOPLPUSH $list $list 0
BLMOVE $list $list $side $side 1
BLMPOP 0 2 $list $list $side [COUNT $n]
BZPOPMIN|BZPOPMAX {$zset} 0
BZMPOP 0 1 $zset MIN|MAX [COUNT $n]
XREAD BLOCK 0 STREAMS $stream $|0
=MULTI
=WATCH $key`

var scripts = []string{
	"return 1",
	"return {KEYS, ARGV, #ARGV / 3, true, false, 'last'}",
	"return redis.call('SET', KEYS[1], ARGV[1])",
	"return redis.pcall('INCRBY', KEYS[1], ARGV[2])",
	"redis.call('RPUSH', KEYS[2], ARGV[1], ARGV[2] + 0.5) return redis.call('APPEND', KEYS[1], ARGV[2] / 4 .. '')",
	"local n = redis.call('INCR', KEYS[1]) if n == 1 then redis.call('EXPIRE', KEYS[1], 1000000) end return n <= tonumber(ARGV[2])",
	"if redis.call('GET', KEYS[1]) == ARGV[1] then return redis.call('DEL', KEYS[1]) end return 0",
	"redis.setresp(3) return {redis.call('GET', KEYS[1]) == nil, redis.call('LRANGE', KEYS[2], 0, ARGV[2])}",
	"return cjson.encode(cmsgpack.unpack(cmsgpack.pack(redis.call('LRANGE', KEYS[2], 0, -1))))",
	"redis.call('SELECT', 1) return redis.call('LPOP', KEYS[2])",
	"redis.call('DEL', KEYS[1]) return redis.error_reply('MINE ' .. #ARGV)",
}

const library = `#!lua name=lists
redis.register_function('push', function(keys, args) return redis.call('RPUSH', keys[1], args[1]) end)
redis.register_function{function_name = 'peek', flags = {'no-writes'}, callback = function(keys) return redis.call('LINDEX', keys[1], -1) end}`
