// Package resp reads and writes the Redis serialisation protocol, versions 2 and 3.
package resp

import (
	"slices"
	"strconv"
)

// Writer appends replies to Buf. RESP3 types fall back to their RESP2 forms unless RESP3 is set.
type Writer struct {
	Buf   []byte
	RESP3 bool
	// Record, if set, takes the start of the reply in place of Buf.
	Record *Record
}

// Raw appends bytes that are already RESP.
func (w *Writer) Raw(encoded []byte) { w.Buf = append(w.Buf, encoded...) }

// OK writes +OK.
func (w *Writer) OK() {
	if w.Record == nil || !record(w, Status, 2, "OK") {
		w.Buf = append(w.Buf, "+OK\r\n"...)
	}
}

// Status writes a simple string.
func (w *Writer) Status(text string) { w.line('+', text) }

// Error writes an error. The text starts with its code, such as "ERR".
func (w *Writer) Error(text string) { w.line('-', text) }

// line turns line breaks into spaces, so that a user's text cannot start another reply.
func (w *Writer) line(kind byte, text string) {
	w.Buf = append(w.Buf, kind)
	start := len(w.Buf)
	w.Buf = append(w.Buf, text...)
	for i := start; i < len(w.Buf); i++ {
		if w.Buf[i] == '\r' || w.Buf[i] == '\n' {
			w.Buf[i] = ' '
		}
	}
	w.Buf = append(w.Buf, '\r', '\n')
}

// Int writes an integer.
func (w *Writer) Int(n int64) {
	if w.Record == nil || !record(w, Integer, n, "") {
		w.Buf = appendHeader(w.Buf, ':', n)
	}
}

// Count writes an int as an integer.
func (w *Writer) Count(n int) { w.Int(int64(n)) }

// Flag writes the integer 1 or 0.
func (w *Writer) Flag(set bool) {
	if set {
		w.Int(1)
	} else {
		w.Int(0)
	}
}

// Bool writes a RESP3 boolean.
func (w *Writer) Bool(set bool) {
	switch {
	case !w.RESP3:
		w.Flag(set)
	case set:
		w.Buf = append(w.Buf, "#t\r\n"...)
	default:
		w.Buf = append(w.Buf, "#f\r\n"...)
	}
}

// Bulk writes a bulk string. Inlined into another package, its generic call would make data escape.
//
//go:noinline
func (w *Writer) Bulk(data []byte) {
	if w.Record == nil || !record(w, Bulk, int64(len(data)), data) {
		w.Buf = AppendBulk(w.Buf, data)
	}
}

// BulkString writes a bulk string.
//
//go:noinline
func (w *Writer) BulkString(text string) {
	if w.Record == nil || !record(w, Bulk, int64(len(text)), text) {
		w.Buf = AppendBulk(w.Buf, text)
	}
}

// BulkInt writes a number as a bulk string.
func (w *Writer) BulkInt(n int64) {
	var digits [20]byte
	w.Bulk(strconv.AppendInt(digits[:0], n, 10))
}

// BulkStrings writes an array of bulk strings.
func (w *Writer) BulkStrings(texts ...string) { w.Buf = AppendCommand(w.Buf, texts...) }

// Double writes a floating-point number.
func (w *Writer) Double(f float64) {
	var digits [32]byte
	w.DoubleText(AppendDouble(digits[:0], f))
}

// DoubleText writes a floating-point number that the caller has formatted.
func (w *Writer) DoubleText(digits []byte) { w.number(',', digits) }

// BigNumber writes an integer of any size.
func (w *Writer) BigNumber(digits []byte) { w.number('(', digits) }

func (w *Writer) number(kind byte, digits []byte) {
	if !w.RESP3 {
		w.Bulk(digits)
		return
	}
	w.Buf = append(append(append(w.Buf, kind), digits...), '\r', '\n')
}

// Verbatim writes text for people, with a three-letter format such as "txt".
func (w *Writer) Verbatim(format, text string) {
	if !w.RESP3 {
		w.BulkString(text)
		return
	}
	w.Buf = appendHeader(w.Buf, '=', int64(len(format)+1+len(text)))
	w.Buf = append(append(w.Buf, format...), ':')
	w.Buf = append(append(w.Buf, text...), '\r', '\n')
}

// Null writes the absence of a string.
func (w *Writer) Null() { w.null("$-1\r\n") }

// NullArray writes the absence of an array.
func (w *Writer) NullArray() { w.null("*-1\r\n") }

func (w *Writer) null(resp2 string) {
	if w.RESP3 {
		w.Buf = append(w.Buf, "_\r\n"...)
	} else if w.Record == nil || !record(w, Bulk, -1, "") {
		w.Buf = append(w.Buf, resp2...)
	}
}

// Array starts an array of n replies.
func (w *Writer) Array(n int) {
	if w.Record == nil || !record(w, Array, int64(n), "") {
		w.Buf = appendHeader(w.Buf, '*', int64(n))
	}
}

// Set starts a set of n replies.
func (w *Writer) Set(n int) { w.aggregate('~', n, n) }

// Map starts a map of n pairs.
func (w *Writer) Map(n int) { w.aggregate('%', n, 2*n) }

// Push starts an out-of-band message of n replies.
func (w *Writer) Push(n int) { w.aggregate('>', n, n) }

// Attribute starts n pairs that describe the next reply. RESP2 has no such thing.
func (w *Writer) Attribute(n int) { w.Buf = appendHeader(w.Buf, '|', int64(n)) }

func (w *Writer) aggregate(kind byte, n, flat int) {
	if w.RESP3 {
		w.Buf = appendHeader(w.Buf, kind, int64(n))
	} else {
		w.Array(flat)
	}
}

// Mark notes where an aggregate of as yet unknown length starts. Finish inner marks first.
// What follows a mark may be moved or cut, so it is never recorded.
func (w *Writer) Mark() int {
	w.Record = nil
	return len(w.Buf)
}

// ArrayAt makes what was written since mark an array of n replies.
func (w *Writer) ArrayAt(mark, n int) { w.insert(mark, '*', n, n) }

// SetAt makes what was written since mark a set of n replies.
func (w *Writer) SetAt(mark, n int) { w.insert(mark, '~', n, n) }

// MapAt makes what was written since mark a map of n pairs.
func (w *Writer) MapAt(mark, n int) { w.insert(mark, '%', n, 2*n) }

func (w *Writer) insert(mark int, kind byte, n, flat int) {
	if !w.RESP3 {
		kind, n = '*', flat
	}
	var header [24]byte
	w.Buf = slices.Insert(w.Buf, mark, appendHeader(header[:0], kind, int64(n))...)
}

// AppendArray appends the header of an array of n elements.
func AppendArray(buf []byte, n int) []byte { return appendHeader(buf, '*', int64(n)) }

// AppendBulk appends a bulk string.
func AppendBulk[T string | []byte](buf []byte, data T) []byte {
	buf = appendHeader(buf, '$', int64(len(data)))
	if len(data) > 1024 {
		// Grow once, not again for the line end.
		buf = slices.Grow(buf, len(data)+2)
	}
	return append(append(buf, data...), '\r', '\n')
}

// AppendCommand appends an array of bulk strings.
func AppendCommand[T string | []byte](buf []byte, args ...T) []byte {
	buf = AppendArray(buf, len(args))
	for _, arg := range args {
		buf = AppendBulk(buf, arg)
	}
	return buf
}

func appendHeader(buf []byte, kind byte, n int64) []byte {
	switch {
	case uint64(n) < 10:
		return append(buf, kind, '0'+byte(n), '\r', '\n')
	case uint64(n) < 100:
		return append(buf, kind, '0'+byte(n/10), '0'+byte(n%10), '\r', '\n')
	}
	return append(strconv.AppendInt(append(buf, kind), n, 10), '\r', '\n')
}
