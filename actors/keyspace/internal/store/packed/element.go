// Package packed lays the elements of small collections out back to back, with integers as numbers.
package packed

import (
	"bytes"
	"encoding/binary"
	"strconv"

	"github.com/understudy-db/understudy/proto/resp"
)

// An element starts with a tag. Elements take as many bytes as in Redis's listpack, so that a limit
// given in bytes is reached at the same moment.
const (
	// Tags below shortText are the numbers 0 to 127.
	shortText   = 0x80 // 6 bits of length
	shortNumber = 0xC0 // 13 bits, with the next byte
	mediumText  = 0xE0 // 12 bits of length, with the next byte
	longText    = 0xF0 // 4 bytes of length follow
	number16    = 0xF1
	number24    = 0xF2
	number32    = 0xF3
	number64    = 0xF4
)

// Element is a string, held as text or as the integer that it spells. Its text is borrowed.
type Element struct {
	text   []byte // nil for a number
	number int64
}

// Scratch has room for the digits of any number.
type Scratch [20]byte

// Of returns a string in the one form in which it is stored and compared.
func Of(text []byte) Element {
	if len(text) > 0 && text[0] <= '9' {
		n, ok := resp.ParseInt(text)
		if ok {
			return Number(n)
		}
	}
	return Text(text)
}

// Text wraps a string without looking at it.
func Text(text []byte) Element {
	if text == nil {
		text = []byte{}
	}
	return Element{text: text}
}

// Number wraps an integer.
func Number(n int64) Element { return Element{number: n} }

// Canonical returns what Of would make of the element's string.
func (e Element) Canonical() Element {
	if e.text == nil {
		return e
	}
	return Of(e.text)
}

// Int returns the integer that the element spells, if any.
func (e Element) Int() (int64, bool) {
	e = e.Canonical()
	return e.number, e.text == nil
}

// Bytes returns the string, which may lie in scratch.
func (e Element) Bytes(scratch *Scratch) []byte {
	if e.text == nil {
		return strconv.AppendInt(scratch[:0], e.number, 10)
	}
	return e.text
}

// Len returns the length of the string.
func (e Element) Len() int {
	if e.text != nil {
		return len(e.text)
	}
	var scratch Scratch
	return len(e.Bytes(&scratch))
}

// Equal compares two canonical elements.
func (e Element) Equal(other Element) bool {
	return e.number == other.number && (e.text == nil) == (other.text == nil) && bytes.Equal(e.text, other.text)
}

// Compare orders elements as strings.
func (e Element) Compare(other Element) int {
	var mine, theirs Scratch
	return bytes.Compare(e.Bytes(&mine), other.Bytes(&theirs))
}

// Reply writes the element as a bulk string.
func (e Element) Reply(w *resp.Writer) {
	if e.text == nil {
		w.BulkInt(e.number)
	} else {
		w.Bulk(e.text)
	}
}

// Size returns how many bytes Append adds.
func (e Element) Size() int {
	switch length := len(e.text); {
	case e.text == nil:
		return int(fixedSizes[numberTag(e.number)])
	case length < 1<<6:
		return 1 + length
	case length < 1<<12:
		return 2 + length
	default:
		return 5 + length
	}
}

func numberTag(n int64) byte {
	switch magnitude := n ^ n>>63; {
	case uint64(n) < shortText:
		return byte(n)
	case magnitude < 1<<12:
		return shortNumber | byte(n>>8)&0x1F
	case magnitude < 1<<15:
		return number16
	case magnitude < 1<<23:
		return number24
	case magnitude < 1<<31:
		return number32
	}
	return number64
}

// Append encodes the element.
func (e Element) Append(buf []byte) []byte {
	switch length := len(e.text); {
	case e.text == nil:
		tag := numberTag(e.number)
		buf = append(buf, tag)
		for i := range fixedSizes[tag] - 1 {
			buf = append(buf, byte(e.number>>(8*i)))
		}
		return buf
	case length < 1<<6:
		buf = append(buf, shortText|byte(length))
	case length < 1<<12:
		buf = append(buf, mediumText|byte(length>>8), byte(length))
	default:
		buf = binary.LittleEndian.AppendUint32(append(buf, longText), uint32(length))
	}
	return append(buf, e.text...)
}

// Read decodes the element at the start of data and returns its size.
func Read(data []byte) (Element, int) {
	switch tag := data[0]; {
	case tag < shortText:
		return Number(int64(tag)), 1
	case tag < shortNumber:
		size := 1 + int(tag-shortText)
		return Element{text: data[1:size]}, size
	case tag < mediumText:
		return Number(int64(int8(tag<<3))>>3<<8 | int64(data[1])), 2
	case tag < longText:
		size := variableSize(data)
		return Element{text: data[2:size]}, size
	case tag == longText:
		size := variableSize(data)
		return Element{text: data[5:size]}, size
	default:
		size := int(fixedSizes[tag])
		n := int64(int8(data[size-1]))
		for i := size - 2; i > 0; i-- {
			n = n<<8 | int64(data[i])
		}
		return Number(n), size
	}
}

// fixedSizes holds the size of an element whose tag tells it, and otherwise zero.
var fixedSizes = func() (sizes [256]uint8) {
	for tag := range uint8(mediumText) {
		switch {
		case tag < shortText:
			sizes[tag] = 1
		case tag < shortNumber:
			sizes[tag] = 1 + tag - shortText
		default:
			sizes[tag] = 2
		}
	}
	sizes[number16], sizes[number24], sizes[number32], sizes[number64] = 3, 4, 5, 9
	return sizes
}()

// Skip returns the size of the element at the start of data.
func Skip(data []byte) int {
	size := fixedSizes[data[0]]
	if size != 0 {
		return int(size)
	}
	return variableSize(data)
}

func variableSize(data []byte) int {
	if data[0] == longText {
		return 5 + int(binary.LittleEndian.Uint32(data[1:]))
	}
	return 2 + int(data[0]-mediumText)<<8 + int(data[1])
}
