package lineage

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestObjection(t *testing.T) {
	const now = 1_800_000_000_000
	digits := strings.Repeat("c", Length)
	old, young, other := New(now-86_400_000, digits), New(now-5000, digits), New(now-1000, digits)
	type origin = pb.DatasetOrigin
	const automatic, configured, explicit = pb.Trust_TRUST_AUTOMATIC, pb.Trust_TRUST_CONFIGURED, pb.Trust_TRUST_EXPLICIT
	for name, c := range map[string]struct {
		trust       pb.Trust
		own, master *origin
		refused     bool
	}{
		"blank master":                      {automatic, &origin{Lineage: old}, &origin{Lineage: young, Empty: true}, true},
		"blank master with writes":          {automatic, &origin{Lineage: old}, &origin{Lineage: young}, true},
		"operator insists":                  {explicit, &origin{Lineage: old}, &origin{Lineage: young, Empty: true}, false},
		"nothing to lose":                   {automatic, &origin{Lineage: old, Empty: true}, &origin{Lineage: young}, false},
		"flushed master":                    {automatic, &origin{Lineage: old}, &origin{Lineage: old, Empty: true}, false},
		"master moved to other data":        {automatic, &origin{Lineage: old}, &origin{Lineage: other, FormerLineages: []string{old}}, false},
		"newly configured":                  {configured, &origin{Lineage: old}, &origin{Lineage: other}, false},
		"newly configured, master empty":    {configured, &origin{Lineage: old}, &origin{Lineage: other, Empty: true}, true},
		"stray writes after a failover":     {automatic, &origin{Lineage: young}, &origin{Lineage: old, OrphanedMs: 6000}, false},
		"born before the failover":          {automatic, &origin{Lineage: young}, &origin{Lineage: old, OrphanedMs: 4000}, true},
		"old group, older failover":         {automatic, &origin{Lineage: old}, &origin{Lineage: other, OrphanedMs: now}, true},
		"lineage just given to Redis data":  {automatic, &origin{Lineage: old}, &origin{Lineage: other, Adopted: true}, false},
		"Redis that loaded its files":       {automatic, &origin{Lineage: old}, &origin{}, false},
		"Redis that started blank":          {automatic, &origin{}, &origin{StartedBlank: true}, true},
		"flushed Redis":                     {automatic, &origin{ReplicationIds: []string{digits}}, &origin{Empty: true, ReplicationIds: []string{digits}}, false},
		"the same process under another id": {automatic, &origin{}, &origin{Empty: true, Instance: "last"}, false},
	} {
		why := Objection(&pb.LinkConnect{Trust: c.trust, Own: c.own, LastMaster: "last"}, c.master, now)
		if (why != "") != c.refused {
			t.Errorf("%s: objection %q", name, why)
		}
	}
}

func TestDescribeRoundTrips(t *testing.T) {
	a, b := strings.Repeat("a", Length), strings.Repeat("b", Length)
	for _, want := range []*pb.DatasetOrigin{
		{},
		{Lineage: a, FormerLineages: []string{a, b}, Adopted: true, Instance: "node", ReplicationIds: []string{b}, Empty: true, StartedBlank: true, OrphanedMs: 7},
	} {
		if got := FromReply(Describe(want)); !proto.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	if FromReply("OK") != nil {
		t.Error("Redis's reply has no origin")
	}
}
