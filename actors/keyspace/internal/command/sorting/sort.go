package sorting

import (
	"bytes"
	"cmp"

	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command/collection"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/list"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/set"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/zset"
)

// row is an element and what it is ordered by.
type row struct {
	element packed.Element
	score   float64
	// text is nil if the BY pattern leads nowhere.
	text     []byte
	position int
}

func sort(c *command.Call) error {
	r, err := parse(c)
	if err != nil {
		return err
	}
	item := c.Read(c.Args[1])
	length, ok := lengthOf(item)
	if !ok {
		return redis.ErrWrongType
	}
	// A set's own order differs between servers, so it must not reach a replica or a script.
	r.settlesTies = item.Kind() == store.Set && (r.stores || c.InScript())
	if r.unsorted && r.settlesTies {
		r.unsorted, r.alphabetic, r.by = false, true, nil
	}
	var rows []row
	start, end := r.window(length)
	if r.unsorted {
		rows = gather(item, length, start, end, r.descending)
	} else {
		rows = gather(item, length, 0, length, false)
		err := r.weigh(c, rows)
		if err != nil {
			return err
		}
		rows = collection.SortedRange(rows, start, end, r.compare)
	}
	if len(r.gets) == 0 {
		r.gets = []*pattern{{itself: true}}
	}
	if r.stores {
		r.store(c, rows)
	} else {
		r.reply(c, rows)
	}
	return nil
}

func lengthOf(item *store.Item) (length int, sortable bool) {
	switch item.Kind() {
	case store.List, store.None:
		return list.List{Item: item}.Len(), true
	case store.Set:
		return set.Set{Item: item}.Len(), true
	case store.SortedSet:
		return zset.SortedSet{Item: item}.Len(), true
	}
	return 0, false
}

// gather returns the elements from index start up to end, counted backwards if the value has an order.
func gather(item *store.Item, length, start, end int, backwards bool) []row {
	rows, from := make([]row, 0, end-start), start
	add := func(element packed.Element) bool {
		rows = append(rows, row{element: element, position: len(rows)})
		return true
	}
	if backwards {
		from = length - 1 - start
	}
	switch item.Kind() {
	case store.List:
		list.List{Item: item}.Walk(from, end-start, backwards, add)
	case store.SortedSet:
		zset.SortedSet{Item: item}.Walk(from, end-start, backwards, func(entry zset.Entry) bool { return add(entry.Member) })
	case store.Set:
		set.Set{Item: item}.All(func(member packed.Element) bool { return len(rows) < end && add(member) })
		rows = rows[start:]
	}
	return rows
}

func (r *request) weigh(c *command.Call, rows []row) error {
	for i := range rows {
		weight, found := rows[i].element, true
		if r.by != nil {
			weight, found = r.by.follow(c, weight)
		}
		if !found {
			continue
		}
		if r.alphabetic {
			rows[i].text = textOf(weight)
		} else {
			n, isInt := weight.Int()
			if isInt {
				rows[i].score = float64(n)
			} else {
				score, outOfRange, ok := collection.LooseFloat(textOf(weight))
				if ok && !outOfRange {
					rows[i].score = score
				} else {
					return redis.Error("ERR One or more scores can't be converted into double")
				}
			}
		}
	}
	return nil
}

func textOf(element packed.Element) []byte { return element.Bytes(new(packed.Scratch)) }

func (r *request) compare(a, b row) (order int) {
	switch {
	case !r.alphabetic:
		order = cmp.Compare(a.score, b.score)
		if order == 0 {
			order = a.element.Compare(b.element)
		}
	case a.text == nil && b.text != nil:
		order = -1
	case a.text != nil && b.text == nil:
		order = 1
	default:
		order = bytes.Compare(a.text, b.text)
	}
	if order == 0 && r.settlesTies {
		order = a.element.Compare(b.element)
	}
	if r.descending {
		order = -order
	}
	return cmp.Or(order, a.position-b.position)
}

func (r *request) reply(c *command.Call, rows []row) {
	c.Array(len(rows) * len(r.gets))
	for i := 0; i < len(rows) && !c.Overflowing(); i++ {
		for _, get := range r.gets {
			value, found := get.follow(c, rows[i].element)
			if found {
				value.Reply(c.Writer)
			} else {
				c.Null()
			}
		}
	}
}

func (r *request) store(c *command.Call, rows []row) {
	values := make([][]byte, 0, len(rows))
	for i := range rows {
		for _, get := range r.gets {
			var text []byte
			value, found := get.follow(c, rows[i].element)
			if found {
				text = textOf(value)
			}
			values = append(values, text)
		}
	}
	result := collection.Result{Len: len(values), Changes: len(values), Class: command.EventList, Event: "sortstore"}
	result.Store(c, r.destination, func(item *store.Item) { list.List{Item: item}.Replace(values) })
}
