package differential_test

import (
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// Conditions go with absolute times only, since two relative ones differ by the moment. Redis 8.6
// crashes if HSETEX gives one field a time twice.
const fieldTraffic = `
=HSET $hash {$m $v}
=HSET $hash {$m $digit}
=HINCRBY $hash $m $digit
=HINCRBYFLOAT $hash $m $f
=HSETNX $hash $m $v
=HDEL $hash $m
=HGETALL|HLEN $hash
=HPEXPIRETIME $hash FIELDS 3 $m $m $m
=HEXPIRE $hash 1000000 FIELDS 2 $m $m
=HPEXPIRE $hash 3000000000 FIELDS 1 $m
=HEXPIREAT $hash 7000000000|7100000000|7200000000 [NX|XX|GT|LT] FIELDS 3 $m $m $m
=HPEXPIREAT $hash 7000000000000|7100000000123 [NX|XX|GT|LT] FIELDS 2 $m $m
=HPERSIST|HGETDEL $hash FIELDS 2 $m $m
=HGETEX $hash [PERSIST] FIELDS 2 $m $m
=HGETEX $hash EXAT 7000000000 FIELDS 2 $m $m
=HSETEX $hash [FNX|FXX] [KEEPTTL] FIELDS 2 $m $v $m $v
=HSETEX $hash [FNX|FXX] PX 3000000000 FIELDS 1 $m $v
=HSETEX $hash PXAT 7200000000999 [FNX|FXX] FIELDS 2 $m $v other $v
=COPY $hash $hash REPLACE
=RENAME $hash $hash`

// withFieldTimes adds to what a settled HGETALL has answered when each field expires.
func withFieldTimes(client *harness.Client, key string, hash resp.Value) resp.Value {
	for i := 0; i < len(hash.Items); i += 2 {
		reply, err := client.Do("HPEXPIRETIME", key, "FIELDS", "1", hash.Items[i].Text)
		// Redis 7.0 lacks the command.
		if err == nil && reply.Items[0].Int > 0 {
			hash.Items[i+1].Text += " until " + reply.Items[0].Text
		}
	}
	return hash
}

func TestCommandsOnFieldsAreDescribedAsByRedis(t *testing.T) {
	theirs, ours := harness.StartPeer(t, harness.Redis8), harness.Start(t)
	for name := range strings.FieldsSeq("hexpire hpexpire hexpireat hpexpireat httl hpttl hexpiretime hpexpiretime hpersist hgetex hsetex hgetdel") {
		// The notes of a key specification are each server's own words.
		got, want := withoutFields(ours.Do("COMMAND", "INFO", name), "notes"), withoutFields(theirs.Do("COMMAND", "INFO", name), "notes")
		if render(got) != render(want) {
			t.Errorf("\n got: %s\nwant: %s", harness.Show(got), harness.Show(want))
		}
	}
}
