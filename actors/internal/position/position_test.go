package position

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func id(digit string) string { return strings.Repeat(digit, IDLength) }

var ours, theirs = id("1"), id("2")

// at is the group's first master after writes up to an offset.
func at(offset int64) Position {
	return Position{Lineage: ours, Epoch: 3, Branches: []Branch{{ID: id("a")}}, Offset: offset, Written: offset}
}

func (p Position) writes(to int64) Position     { p.Offset, p.Written = to, to; return p }
func (p Position) heartbeats(to int64) Position { p.Offset = to; return p }
func (p Position) restarted() Position          { return p.Branched(id("b")) }
func (p Position) promoted() Position           { p.Epoch++; return p.Branched(id("c")) }
func (p Position) inRedis() Position            { p.Lineage, p.Epoch = "", 0; return p }

func TestTheRule(t *testing.T) {
	const syncs, rescues, refuses = "syncs", "rescues", "refuses"
	blank := Position{Lineage: theirs, Epoch: 1, Empty: true}
	for name, c := range map[string]struct {
		mine, other        Position
		verdict            Verdict
		watched, unwatched string
		outranks           bool
		promotable         bool
	}{
		"the same":                  {at(100), at(100), Same, syncs, syncs, false, true},
		"mine and more":             {at(100), at(150), Ahead, syncs, syncs, true, true},
		"only heartbeats lacking":   {at(100).heartbeats(170), at(100).restarted(), Same, syncs, syncs, false, true},
		"promoted with all mine":    {at(100), at(100).promoted().writes(150), Later, syncs, syncs, true, true},
		"promoted without mine":     {at(100), at(60).promoted(), Later, rescues, rescues, true, true},
		"restarted from an old RDB": {at(100), at(60).restarted(), Behind, refuses, rescues, false, true},
		"and took a few writes":     {at(100), at(60).restarted().writes(70), Diverged, refuses, rescues, false, true},
		"and ran on for long":       {at(100), at(60).restarted().writes(9000), Diverged, rescues, rescues, true, true},
		"earlier epoch":             {at(60).promoted().writes(70), at(100), Earlier, refuses, refuses, false, false},
		"blank":                     {at(100), blank, Unsynced, refuses, refuses, false, false},
		"never synced":              {at(100), Position{Empty: true}, Unsynced, refuses, refuses, false, false},
		"another group":             {at(100), Position{Lineage: theirs, Epoch: 9, Offset: 500}, Foreign, refuses, refuses, false, false},
		"promoted Redis":            {at(100), at(60).promoted().inRedis(), Unknown, rescues, rescues, false, true},
		"Redis with all mine":       {at(100), at(150).inRedis(), Ahead, syncs, syncs, true, true},
		"changed off the stream":    {at(100).Departed(id("d")), at(150), Diverged, rescues, rescues, true, true},
		"mine is blank":             {blank, at(100), Foreign, syncs, syncs, true, false},
	} {
		outcome := func(watched bool) string {
			answer := Consider(Offer{Own: Report{Position: c.mine, Watched: watched}, Master: Report{Position: c.other}})
			switch {
			case answer.Refusal != "":
				return refuses
			case answer.LacksMine:
				return rescues
			}
			return syncs
		}
		got := []any{Compare(c.mine, c.other).Verdict, outcome(true), outcome(false), Outranks(c.other, c.mine), Unpromotable(Report{Position: c.other}, c.mine) == ""}
		if want := []any{c.verdict, c.watched, c.unwatched, c.outranks, c.promotable}; !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", name, got, want)
		}
	}
}

func TestGuessesWhereEpochsSayNothing(t *testing.T) {
	const now = 1_800_000_000_000
	old, young, other := NewLineage(now-86_400_000, id("c")), NewLineage(now-5000, id("c")), NewLineage(now-1000, id("c"))
	of := func(lineage string) Report { return Report{Position: Position{Lineage: lineage}} }
	with := func(r Report, change func(*Report)) Report { change(&r); return r }
	empty := func(r *Report) { r.Empty = true }
	streamed := func(r *Report) { r.Branches = []Branch{{ID: id("c")}} }
	for name, c := range map[string]struct {
		trust       Trust
		own, master Report
		refused     bool
	}{
		"blank master":                      {Automatic, of(old), with(of(young), empty), true},
		"blank master with writes":          {Automatic, of(old), of(young), true},
		"operator insists":                  {Explicit, of(old), with(of(young), empty), false},
		"nothing to lose":                   {Automatic, with(of(old), empty), of(young), false},
		"flushed master":                    {Automatic, of(old), with(of(old), empty), false},
		"master moved to other data":        {Automatic, of(old), with(of(other), func(r *Report) { r.Former = []string{old} }), false},
		"newly configured":                  {Configured, of(old), of(other), false},
		"newly configured, master empty":    {Configured, of(old), with(of(other), empty), true},
		"stray writes after a failover":     {Automatic, of(young), with(of(old), func(r *Report) { r.OrphanedMs = 6000 }), false},
		"born before the failover":          {Automatic, of(young), with(of(old), func(r *Report) { r.OrphanedMs = 4000 }), true},
		"old group, older failover":         {Automatic, of(old), with(of(other), func(r *Report) { r.OrphanedMs = now }), true},
		"lineage just given to Redis data":  {Automatic, of(old), with(of(other), func(r *Report) { r.Adopted = true }), false},
		"Redis that loaded its files":       {Automatic, of(old), of(""), false},
		"Redis that started blank":          {Automatic, of(""), Report{StartedBlank: true}, true},
		"flushed Redis":                     {Automatic, with(of(""), streamed), with(with(of(""), streamed), empty), false},
		"the same process under another id": {Automatic, of(""), with(Report{Node: "1a57"}, empty), false},
	} {
		why := Consider(Offer{Own: c.own, Master: c.master, Trust: c.trust, LastMaster: "1a57", NowMs: now}).Refusal
		if (why != "") != c.refused {
			t.Errorf("%s: refusal %q", name, why)
		}
	}
}

// The model of a dataset is the list of its writes. Positions may see a lack where there is none,
// once a fork is out of memory, but never miss one.
func TestComparisonAgainstListsOfWrites(t *testing.T) {
	type dataset struct {
		Position
		writes []int
	}
	lacks := func(other, mine dataset) bool {
		return slices.ContainsFunc(mine.writes, func(write int) bool { return !slices.Contains(other.writes, write) })
	}
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		all := []dataset{{Position: at(0)}}
		for step := range 40 {
			next := all[random.IntN(len(all))]
			branch := (strconv.Itoa(step) + id("f"))[:IDLength]
			if random.IntN(8) == 0 {
				next.Position, next.writes = next.Departed(branch), append(slices.Clone(next.writes), -1-step)
				all = append(all, next)
				continue
			}
			next.Position = next.Branched(branch)
			for move := range random.IntN(4) {
				next.Offset += 10
				if random.IntN(2) == 0 {
					next.Written, next.writes = next.Offset, append(slices.Clone(next.writes), step*10+move)
				}
				all = append(all, next)
			}
		}
		for _, mine := range all {
			for _, other := range all {
				c := Compare(mine.Position, other.Position)
				if c.LacksMine != lacks(other, mine) && (c.Fork != NoFork || !c.LacksMine) {
					t.Fatalf("seed %d: %+v and %+v give %+v", seed, mine, other, c)
				}
				if Outranks(mine.Position, other.Position) && Outranks(other.Position, mine.Position) {
					t.Fatalf("seed %d: %+v and %+v outrank each other", seed, mine, other)
				}
			}
		}
	}
}

func TestDepartureShowsInTheHistory(t *testing.T) {
	departed := at(100).Departed(id("d")).restarted().writes(200)
	if !departed.DepartedSince(100) || departed.DepartedSince(101) || at(100).restarted().writes(200).DepartedSince(0) {
		t.Error("a departure must count exactly for the forks before it")
	}
}

func TestStoredFormsOfVersionOne(t *testing.T) {
	stamp := "1:" + ours + ":0123456789abcdef:r:entry"
	history := "1:4::" + id("c") + "@60/" + id("a") + "@0"
	files := &pb.DataPosition{ReplicationId: id("c"), Offset: 90, WrittenOffset: 70, Lineage: stamp, History: history}
	want := Stored{Position: at(60).promoted().writes(70).heartbeats(90), Exact: true}
	if got := FromFiles(files); !reflect.DeepEqual(got, want) || got.History() != history {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := ParseStamp(stamp); got != (Stamp{ours, "0123456789abcdef", true, "entry"}) || got.String() != stamp {
		t.Errorf("got %+v", got)
	}
	if restored := FromFiles(MarkRestored(files)); !restored.Restored || restored.Exact || restored.Lineage != ours {
		t.Errorf("restored files give %+v", restored)
	}
	files.History = ""
	if got := FromFiles(files); got.Epoch != 0 || got.Head() != id("c") || got.Written != 90 {
		t.Errorf("files without a history give %+v", got)
	}
}

func FuzzReportsSurviveTheWire(f *testing.F) {
	full := Report{Position: at(60).promoted(), Node: "ab", Former: []string{theirs}, OrphanedMs: 7, Replica: true, Halted: true, Standing: Asking}
	f.Add(full.String())
	f.Add(Describe(full, "host:1"))
	f.Add("role:master master_replid:" + ours + " master_replid2:" + theirs + " second_repl_offset:5")
	f.Add("1:4:restored:" + ours + "@60")
	f.Fuzz(func(t *testing.T, text string) {
		FromFiles(&pb.DataPosition{Lineage: text, History: text, ReplicationId: text})
		parsed, _ := Parse(text)
		replied, _, _ := FromReply(text)
		informed, _, _ := FromInfo(text)
		informed, _ = informed.WithOrigin(text)
		for _, report := range []Report{parsed, replied, informed} {
			again, _, ok := FromReply(Describe(report, ""))
			if !ok || !reflect.DeepEqual(again, report) {
				t.Errorf("%+v came back as %+v", report, again)
			}
		}
	})
}

func TestRestoredReplicaWaitsForTheOperator(t *testing.T) {
	restored := Report{Position: at(60).Departed(id("d")), Restored: true, Watched: true}
	live := Report{Position: at(100).promoted()}
	alsoRestored := live
	alsoRestored.Epoch = RestoredEpoch(live.Epoch, 1_800_000_000_000)
	if Consider(Offer{Own: restored, Master: live}).Refusal == "" || Consider(Offer{Own: restored, Master: alsoRestored}).Refusal != "" {
		t.Error("a watched replica must keep restored data, unless its master was restored too")
	}
	restored.Watched = false
	if why := Consider(Offer{Own: restored, Master: live}).Refusal; why != "" {
		t.Errorf("a backup cannot seed an unwatched replica: %s", why)
	}
}
