package store

import (
	"bytes"
	"strings"
	"testing"
)

func TestMovingALargeStringLeavesItsBytesInPlace(t *testing.T) {
	s := newTestStore(t)
	dbs := []*DB{s.NewDB(), s.NewDB()}
	value := bytes.Repeat([]byte("0123456789"), largestBlock)
	var item, target Item
	dbs[0].Find([]byte("first"), &item)
	item.SetString(value, 1000)
	for i, step := range []struct {
		keyBytes int
		inPlace  bool
	}{{1, true}, {100, true}, {100, true}, {0, true}, {2000, false}, {2000 - maxLeadBytes + leadBytes, true}, {1, false}} {
		from, to, key := dbs[i%2], dbs[(i+1)%2], strings.Repeat("k", step.keyBytes)
		before := &item.Bytes()[0]
		to.Find([]byte(key), &target)
		item.MoveTo(&target)
		inPlace := &target.Bytes()[0] == before
		if inPlace != step.inPlace || !target.TakeCreated() {
			t.Fatalf("to a key of %d bytes: in place is %v", step.keyBytes, inPlace)
		}
		if contents(to)[key] != (modelValue{string(value), 1000}) || to.Len() != 1 || to.Volatile() != 1 || from.Len()+from.Volatile() != 0 {
			t.Fatalf("to a key of %d bytes: the value or the counts are wrong", step.keyBytes)
		}
		to.Find([]byte(key), &item)
	}
	s.Discard(dbs[0])
	s.Discard(dbs[1])
	s.CollectAll()
	if s.Memory().Used != 0 || s.Memory().Garbage != 0 {
		t.Fatalf("left after a flush: %+v", s.Memory())
	}
}
