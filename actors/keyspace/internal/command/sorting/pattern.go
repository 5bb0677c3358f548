package sorting

import (
	"bytes"

	"github.com/understudy-db/understudy/actors/internal/slots"
	"github.com/understudy-db/understudy/actors/keyspace/internal/command"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/hash"
	"github.com/understudy-db/understudy/actors/keyspace/internal/store/packed"
)

// pattern leads from an element to a value: "#", "prefix*suffix" or "prefix*suffix->field".
type pattern struct {
	itself, namesKey      bool
	prefix, suffix, field []byte
	key                   []byte
}

func parsePattern(text []byte) *pattern {
	p := &pattern{itself: string(text) == "#"}
	p.prefix, p.suffix, p.namesKey = bytes.Cut(text, []byte("*"))
	suffix, field, _ := bytes.Cut(p.suffix, []byte("->"))
	if len(field) > 0 {
		p.suffix, p.field = suffix, field
	}
	return p
}

// follow returns the value for an element. It is borrowed from the store.
func (p *pattern) follow(c *command.Call, element packed.Element) (value packed.Element, found bool) {
	if !p.namesKey {
		return element, p.itself
	}
	var scratch packed.Scratch
	p.key = append(append(append(p.key[:0], p.prefix...), element.Bytes(&scratch)...), p.suffix...)
	switch item := c.Read(p.key); {
	case p.field == nil && item.Kind() == store.String:
		return packed.Text(item.Bytes()), true
	case p.field != nil && item.Kind() == store.Hash:
		text, expireAt, present := hash.Hash{Item: item}.Get(p.field)
		if present && !c.Expired(expireAt) {
			return text, true
		}
	}
	return value, false
}

// staysInSlotOf reports whether every key that the pattern can name is in a key's slot: its hash tag must be
// complete before the star.
func (p *pattern) staysInSlotOf(key []byte) bool {
	if !p.namesKey {
		return true
	}
	_, rest, _ := bytes.Cut(p.prefix, []byte("{"))
	tag, _, closed := bytes.Cut(rest, []byte("}"))
	return closed && len(tag) > 0 && slots.Of(p.prefix) == slots.Of(key)
}
