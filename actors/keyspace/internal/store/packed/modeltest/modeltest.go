// Package modeltest checks a kind of collection against a plain model, through seeded random changes.
package modeltest

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Model is a plain version of a collection.
type Model interface {
	// Step makes a random change to both itself and the item, and compares what they answer.
	Step(d *Dice, item *store.Item)
	// Lines describes the contents, each element as Line does.
	Lines() []string
}

// Dice makes the choices of one run.
type Dice struct {
	*testing.T
	*rand.Rand
	// Growing asks for more insertions than removals.
	Growing bool
	shape   shape
}

type shape struct {
	name            string
	distinct, steps int
	// The odds, in a hundred, that a string is an integer, or else long.
	integers, long int
	tightLimits    bool
}

var shapes = []shape{
	{name: "tight limits", distinct: 24, steps: 2000, integers: 50, long: 3, tightLimits: true},
	{name: "integers", distinct: 24, steps: 1000, integers: 100, tightLimits: true},
	{name: "packed", distinct: 100, steps: 1000, integers: 50},
	{name: "large", distinct: 4000, steps: 4000, integers: 20, long: 10},
}

// Text returns one of the run's strings. They cover every way of packing one.
func (d *Dice) Text() []byte {
	n := d.IntN(d.shape.distinct)
	switch kind := n * 37 % 100; {
	case kind < d.shape.integers:
		return strconv.AppendInt(nil, (int64(1)<<(n*7%64)+int64(n/2)-1)*int64(1-n%2*2), 10)
	case kind < d.shape.integers+d.shape.long:
		return []byte(strconv.Itoa(n) + strings.Repeat("x", []int{62, 126, 300, 600, 4200}[n/100%5]))
	case n%16 == 0:
		return []byte([]string{"", "-0", "007", "+1", "9223372036854775808"}[n/16%5])
	}
	return []byte("m" + strconv.Itoa(n))
}

// Equal ends the test unless two answers agree.
func Equal[T comparable](d *Dice, what string, got, want T) {
	if got != want {
		d.Helper()
		d.Fatalf("%s: got %.80v, want %.80v", what, got, want)
	}
}

// String returns an element's string.
func String(e packed.Element) string { return string(e.Bytes(new(packed.Scratch))) }

// Line describes an element with its value or score.
func Line(name string, rest any) string { return name + "=" + fmt.Sprint(rest) }

// Until describes a field's value with its expiry time, if it has one.
func Until(value string, expireAt int64) string {
	if expireAt == 0 {
		return value
	}
	return fmt.Sprint(value, " until ", expireAt)
}

// Items returns strings as a record's items.
func Items(texts ...string) (items [][]byte) {
	for _, text := range texts {
		items = append(items, []byte(text))
	}
	return items
}

// NewItem returns a missing key in a store of its own that knows one kind.
func NewItem(t testing.TB, kind store.Kind, definition store.Type) *store.Item {
	var item store.Item
	newStore(t, kind, definition).NewDB().Find([]byte("key"), &item)
	return &item
}

func newStore(t testing.TB, kind store.Kind, definition store.Type) *store.Store {
	s := store.New(conf.Default().Keyspace)
	t.Cleanup(s.Close)
	s.Define(kind, definition)
	return s
}

// Run grows and shrinks a collection in several shapes. Meanwhile snapshots must see their instant,
// and exports must import to the same contents. In the end, all memory must be back.
func Run(t *testing.T, kind store.Kind, definition store.Type, newModel func() Model) {
	for seed, shape := range shapes {
		t.Run(shape.name, func(t *testing.T) {
			r := &run{store: newStore(t, kind, definition), kind: kind, model: newModel()}
			r.Dice = &Dice{T: t, Rand: rand.New(rand.NewPCG(uint64(seed), 1)), shape: shape}
			limits := r.store.Limits
			if shape.tightLimits {
				limits.HashMaxListpackEntries, limits.ZsetMaxListpackEntries, limits.ListMaxListpackSize = 8, 8, 4
				limits.SetMaxIntsetEntries, limits.SetMaxListpackEntries = 10, 8
			}
			r.db = r.store.NewDB()
			r.play()
		})
	}
}

type run struct {
	*Dice
	store *store.Store
	db    *store.DB
	kind  store.Kind
	model Model

	snapshot     *store.Snapshot
	frozen, seen []string
}

func (r *run) find(key string) *store.Item {
	var item store.Item
	r.db.Find([]byte(key), &item)
	return &item
}

func (r *run) play() {
	// The tables that are made on first use count as empty.
	first := r.find("key")
	first.SetPacked(store.Hash, 0, nil)
	first.SetFieldsDueAt(1)
	empty := r.emptyAndMeasure()
	period := min(r.shape.steps, 4*r.shape.distinct)
	for step := range r.shape.steps {
		r.Growing = step%period < period*6/10
		item := r.find("key")
		r.model.Step(r.Dice, item)
		object := item.Object()
		if object != nil && object.Len() == 0 || object == nil && packed.Count(item.Bytes()) == 0 {
			item.Delete()
		}
		r.store.Settle()
		if step%(r.shape.distinct/8) == 0 {
			r.checkRecords()
			r.beginSnapshot()
		} else {
			r.advanceSnapshot()
		}
	}
	r.find("key").Delete()
	for r.snapshot != nil {
		r.advanceSnapshot()
	}
	Equal(r.Dice, "memory in use", r.emptyAndMeasure(), empty)
}

func (r *run) emptyAndMeasure() int {
	r.find("key").Delete()
	r.store.Settle()
	for r.store.Maintain() {
	}
	return r.store.Memory().Used
}

func (r *run) lines(record *pb.Record) (lines []string) {
	for i := 0; i < len(record.Items); i++ {
		switch name := string(record.Items[i]); r.kind {
		case store.Hash:
			i++
			value := string(record.Items[i])
			if record.FieldExpiryFloorMs != 0 {
				value = Until(value, record.FieldExpireAtMs[i/2])
				Equal(r.Dice, "a time under the floor", record.FieldExpireAtMs[i/2] != 0 && record.FieldExpireAtMs[i/2] < record.FieldExpiryFloorMs, false)
			}
			lines = append(lines, Line(name, value))
		case store.SortedSet:
			lines = append(lines, Line(name, record.Scores[i]))
		default:
			lines = append(lines, name)
		}
	}
	return lines
}

func (r *run) compare(what string, got, want []string) {
	if r.kind != store.List {
		got, want = slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))
	}
	if !slices.Equal(got, want) {
		r.Fatalf("%s has %d elements that differ from the model's %d", what, len(got), len(want))
	}
}

func (r *run) checkRecords() {
	item, want := r.find("key"), r.model.Lines()
	if !item.Exists() {
		r.compare("a missing key", nil, want)
		return
	}
	record, copied := item.Export(), r.find("copy")
	r.compare("the export", r.lines(record), want)
	Equal(r.Dice, "the export's length", int(record.Length), len(want))
	stride := len(record.Items) / len(want)
	for done := 0; done < len(want); {
		end := min(len(want), done+r.IntN(2*len(want)))
		piece := &pb.Record{Type: record.Type, Items: record.Items[done*stride : end*stride]}
		if r.kind == store.SortedSet {
			piece.Scores = record.Scores[done:end]
		}
		if record.FieldExpiryFloorMs != 0 {
			piece.FieldExpiryFloorMs, piece.FieldExpireAtMs = record.FieldExpiryFloorMs, record.FieldExpireAtMs[done:end]
		}
		Equal(r.Dice, "importing", copied.Import(piece), nil)
		done = end
	}
	r.compare("the import", r.lines(copied.Export()), want)
	copied.Delete()
	Equal(r.Dice, "a hash is listed as expiring", r.db.ExpiringHashes() == 1, record.FieldExpiryFloorMs != 0)
}

func (r *run) beginSnapshot() {
	if r.snapshot == nil {
		r.snapshot, r.frozen, r.seen = r.store.Snapshot([]*store.DB{r.db}), r.model.Lines(), nil
	}
}

func (r *run) advanceSnapshot() {
	if r.snapshot == nil {
		return
	}
	done := r.snapshot.Advance(1)
	for _, record := range r.snapshot.Take(nil).Records {
		r.seen = append(r.seen, r.lines(record)...)
	}
	if done {
		r.snapshot = nil
		r.compare("the snapshot", r.seen, r.frozen)
	}
}
