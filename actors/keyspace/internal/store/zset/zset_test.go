package zset

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed/modeltest"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type scored struct {
	member string
	score  float64
}

func compareScored(a, b scored) int {
	return cmp.Or(cmp.Compare(a.score, b.score), cmp.Compare(a.member, b.member))
}

type model struct {
	scores    map[string]float64
	ordered   []scored
	sameScore bool
}

func (m *model) Lines() (lines []string) {
	for _, entry := range m.ordered {
		lines = append(lines, modeltest.Line(entry.member, entry.score))
	}
	return lines
}

func (m *model) removeRanks(rank, n int) {
	for _, entry := range m.ordered[rank : rank+n] {
		delete(m.scores, entry.member)
	}
	m.ordered = slices.Delete(m.ordered, rank, rank+n)
}

func (m *model) randomScore(d *modeltest.Dice) float64 {
	if m.sameScore {
		return 7
	}
	return []float64{float64(d.IntN(9) - 4), float64(d.IntN(9999)) / 100, d.NormFloat64(), math.Inf(d.IntN(2) - 1)}[d.IntN(4)]
}

func (m *model) Step(d *modeltest.Dice, item *store.Item) {
	z, member, score := SortedSet{item}, d.Text(), m.randomScore(d)
	old, present := m.scores[string(member)]
	place, _ := slices.BinarySearchFunc(m.ordered, scored{string(member), old}, compareScored)
	rank, stored, found := z.Rank(member)
	modeltest.Equal(d, "found", found, present)
	if present {
		modeltest.Equal(d, "Rank", rank, place)
		modeltest.Equal(d, "score", stored, old)
		m.removeRanks(place, 1)
	}
	switch inserts := d.Growing && d.IntN(10) > 0; {
	case inserts:
		z.Reserve(1)
		if present {
			z.Rescore(member, old, score)
		} else {
			z.Insert(member, score)
		}
		entry := scored{string(member), score}
		place, _ = slices.BinarySearchFunc(m.ordered, entry, compareScored)
		m.ordered, m.scores[entry.member] = slices.Insert(m.ordered, place, entry), score
	case present || d.Growing || len(m.ordered) == 0:
		modeltest.Equal(d, "Remove", z.Remove(member), present)
	default:
		rank := d.IntN(len(m.ordered))
		n := min(len(m.ordered)-rank, 1+d.IntN(2))
		z.RemoveRanks(rank, n)
		m.removeRanks(rank, n)
	}
	modeltest.Equal(d, "Len", z.Len(), len(m.ordered))
	m.checkRange(d, z)
	l := z.large()
	if l != nil {
		checkTree(d.T, &l.tree)
	}
}

func (m *model) checkRange(d *modeltest.Dice, z SortedSet) {
	cut := func() (Cut, int) {
		member, score, after := string(d.Text()), m.randomScore(d), d.IntN(2) == 0
		c, order := AtScore(score, after), func(i int) int { return cmp.Compare(m.ordered[i].score, score) }
		if m.sameScore {
			c, order = AtMember([]byte(member), after), func(i int) int { return cmp.Compare(m.ordered[i].member, member) }
		}
		return c, sort.Search(len(m.ordered), func(i int) bool { return order(i) > 0 || order(i) == 0 && !after })
	}
	low, start := cut()
	high, end := cut()
	rank, n := z.Between(low, high)
	modeltest.Equal(d, "Between", [2]int{rank, n}, [2]int{start, max(0, end-start)})
	n = min(n, 70)
	at, step := start, 1-2*d.IntN(2)
	if step < 0 {
		at += n - 1
	}
	end = at + n*step
	z.Walk(at, n, step < 0, func(entry Entry) bool {
		modeltest.Equal(d, "Walk", scored{modeltest.String(entry.Member), entry.Score}, m.ordered[at])
		at += step
		return true
	})
	modeltest.Equal(d, "the end of a walk", at, end)
}

func checkTree(t *testing.T, tr *tree) (nodes int) {
	bytes := 0
	var count func(*node) int
	count = func(nd *node) int {
		nodes, bytes = nodes+1, bytes+nd.bytes()
		for i := 0; nd.branch != nil && i < nd.n; i++ {
			below := count(nd.children[i])
			if below == 0 || below != nd.counts[i] {
				t.Fatalf("a child has %d entries and is counted as %d", below, nd.counts[i])
			}
		}
		return nd.entries()
	}
	count(tr.root)
	if bytes != tr.bytes {
		t.Fatalf("the tree takes %d bytes and accounts for %d", bytes, tr.bytes)
	}
	return nodes
}

func TestAgainstModel(t *testing.T) {
	modeltest.Run(t, store.SortedSet, Type, func() modeltest.Model { return &model{scores: map[string]float64{}} })
}

func TestEqualScoresAgainstModel(t *testing.T) {
	modeltest.Run(t, store.SortedSet, Type, func() modeltest.Model { return &model{scores: map[string]float64{}, sameScore: true} })
}

// Three levels make branches split and merge too.
func TestDeepTree(t *testing.T) {
	const size = 20000
	random := rand.New(rand.NewPCG(1, 2))
	ascending := slices.Sorted(slices.Values(random.Perm(size)))
	descending := slices.Clone(ascending)
	slices.Reverse(descending)
	for name, arrivals := range map[string][]int{"ascending": ascending, "descending": descending, "shuffled": random.Perm(size)} {
		var tr tree
		tr.root = tr.newNode(false)
		member := func(n int) []byte { return []byte(strconv.Itoa(100000 + n)) }
		for _, n := range arrivals {
			tr.insert(member(n), float64(n/100))
		}
		nodes := checkTree(t, &tr)
		if nodes > size/38 {
			t.Errorf("%s: %d nodes are too many", name, nodes)
		}
		for left := slices.Clone(ascending); len(left) > 0; {
			rank := random.IntN(len(left))
			n := left[rank]
			c := afterEntry(member(n), float64(n/100))
			if tr.rank(&c) != rank+1 {
				t.Fatalf("%s: %d has rank %d, want %d", name, n, tr.rank(&c)-1, rank)
			}
			taken := min(len(left)-rank, 1+random.IntN(90))
			tr.remove(rank, taken)
			tr.insert(member(n), float64(n/100))
			tr.remove(rank, 1)
			left = slices.Delete(left, rank, rank+taken)
			checkTree(t, &tr)
		}
		if checkTree(t, &tr) != 1 || tr.root.n != 0 {
			t.Errorf("%s: the emptied tree keeps nodes", name)
		}
	}
}

func TestReplaceFromItsOwnEntries(t *testing.T) {
	z := SortedSet{modeltest.NewItem(t, store.SortedSet, Type)}
	z.Replace([]Entry{{packed.Of([]byte("a")), 1}, {packed.Number(5), 2}, {packed.Of([]byte("c")), 3}})
	z.Replace(slices.Collect(z.All)[1:])
	rank, score, _ := z.Rank([]byte("c"))
	if z.Len() != 2 || rank != 1 || score != 3 {
		t.Errorf("got %v", z.Export())
	}
}

func TestImportRefusesDamage(t *testing.T) {
	long := string(make([]byte, 100))
	one := &pb.Record{Items: modeltest.Items("a"), Scores: []float64{1}}
	for name, pieces := range map[string][]*pb.Record{
		"no score":      {{Items: modeltest.Items("a")}},
		"NaN":           {{Items: modeltest.Items("a"), Scores: []float64{math.NaN()}}},
		"duplicate":     {{Items: modeltest.Items("a", "b", "a"), Scores: []float64{1, 2, 3}}},
		"across pieces": {one, one},
		"large":         {one, {Items: modeltest.Items(long, "a"), Scores: []float64{1, 2}}},
	} {
		item := modeltest.NewItem(t, store.SortedSet, Type)
		var err error
		for _, piece := range pieces {
			piece.Type = pb.ValueType_VALUE_TYPE_SORTED_SET
			err = item.Import(piece)
		}
		if err == nil || item.Exists() {
			t.Errorf("%s: accepted", name)
		}
	}
}
