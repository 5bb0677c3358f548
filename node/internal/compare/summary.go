package compare

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"io"
	"maps"
	"time"
)

// summary is what a key held, in a form that is the same whichever server holds it and however.
type summary struct {
	// kind is the type's name, or empty if there is no such key.
	kind string
	// opaque marks a module's type, which we cannot read.
	opaque bool
	torn   bool
	// length is in the units of the type.
	length  int64
	content digest
	// Expiry times are in Unix milliseconds, or zero for none. Fields are known by the digests of their names.
	expiryMs      int64
	fieldExpiryMs map[digest]int64
	// details are a stream's other parts. One that a server does not report is left out.
	details []detail
}

type detail struct{ name, value string }

type digest [16]byte

// digester takes a sequence of texts.
type digester struct{ hash.Hash }

func newDigester() digester { return digester{sha256.New()} }

func (d digester) add(texts ...string) {
	for _, text := range texts {
		d.Write(binary.AppendUvarint(nil, uint64(len(text))))
		_, _ = io.WriteString(d, text)
	}
}

func (d digester) digest() digest { return digest(d.Sum(nil)) }

func digestOf(texts ...string) digest {
	d := newDigester()
	d.add(texts...)
	return d.digest()
}

// mix adds a member of a collection that has no order.
func (d *digest) mix(member digest) {
	for i := range d {
		d[i] ^= member[i]
	}
}

var units = map[string]string{"string": "bytes", "list": "elements", "set": "members", "zset": "members", "hash": "fields", "stream": "entries"}

// difference says how a, of side A, differs from b, or returns nothing if it does not. It shows no value.
func (a *summary) difference(b *summary, tolerance time.Duration) string {
	near := func(x, y int64) bool { return (x == 0) == (y == 0) && max(x-y, y-x) <= tolerance.Milliseconds() }
	switch {
	case a.torn || b.torn:
		return "changed while it was read"
	case a.kind != "" && b.kind == "":
		return "only in A"
	case a.kind == "" && b.kind != "":
		return "only in B"
	case a.kind != b.kind:
		return fmt.Sprintf("type: %s in A, %s in B", quote(a.kind), quote(b.kind))
	case a.length != b.length:
		return fmt.Sprintf("%s: %d in A, %d in B", units[a.kind], a.length, b.length)
	case a.content != b.content:
		return fmt.Sprintf("the %s's contents differ", a.kind)
	case !near(a.expiryMs, b.expiryMs):
		return fmt.Sprintf("expiry: %s in A, %s in B", showExpiry(a.expiryMs), showExpiry(b.expiryMs))
	case len(a.fieldExpiryMs) != len(b.fieldExpiryMs):
		return fmt.Sprintf("fields that expire: %d in A, %d in B", len(a.fieldExpiryMs), len(b.fieldExpiryMs))
	case !maps.EqualFunc(a.fieldExpiryMs, b.fieldExpiryMs, near):
		return "the fields' expiry times differ"
	}
	for _, inA := range a.details {
		for _, inB := range b.details {
			if inA.name == inB.name && inA.value != inB.value {
				return "the stream differs in its " + inA.name
			}
		}
	}
	return ""
}

func showExpiry(unixMs int64) string {
	if unixMs == 0 {
		return "none"
	}
	return time.UnixMilli(unixMs).UTC().Format("2006-01-02T15:04:05.000Z")
}
