package lua

// A Value is two words, and making one never allocates. The first word is a pointer that Go's
// collector follows, and the second holds whatever is not a pointer:
//
//	          ref             bits
//	nil       nil             0
//	false     nil             kind
//	true      &marks[1]       kind
//	number    &marks[0]       the float
//	string    its bytes       kind, hash (0 until it is needed), length
//	object    the object      kind
//
// So a value is true exactly when it has a pointer. This is the only file that uses package unsafe,
// and each conversion here follows a test of the kind.

import (
	"fmt"
	"hash/maphash"
	"math"
	"unsafe"
)

// Value is any Lua value. The zero Value is nil. Compare with Equals: == does not read strings.
type Value struct {
	ref  unsafe.Pointer
	bits uint64
}

// Kind is a value's type.
type Kind uint8

// The kinds.
const (
	KindNil Kind = iota
	KindBoolean
	KindNumber
	KindString
	KindTable
	KindFunction
	KindThread
	KindUserdata
	// A cell holds a variable that closures share. Scripts never see one.
	kindCell
)

var kindNames = [...]string{"nil", "boolean", "number", "string", "table", "function", "thread", "userdata", "cell"}

func (k Kind) String() string { return kindNames[k] }

const (
	kindShift = 60
	hashShift = 31
	hashMask  = 1<<(kindShift-hashShift) - 1

	maxStringBytes = 1<<hashShift - 1

	booleanBits  = uint64(KindBoolean) << kindShift
	stringBits   = uint64(KindString) << kindShift
	tableBits    = uint64(KindTable) << kindShift
	functionBits = uint64(KindFunction) << kindShift
	threadBits   = uint64(KindThread) << kindShift
	userdataBits = uint64(KindUserdata) << kindShift
	cellBits     = uint64(kindCell) << kindShift

	valueBytes    = int(unsafe.Sizeof(Value{}))
	tableBytes    = int(unsafe.Sizeof(Table{}))
	functionBytes = int(unsafe.Sizeof(Function{}))
	threadBytes   = int(unsafe.Sizeof(Thread{}))
	frameBytes    = int(unsafe.Sizeof(frame{}))
)

// Only the addresses of the marks matter.
var marks [2]byte

// The values that have no contents.
var (
	Nil   = Value{}
	False = Value{bits: booleanBits}
	True  = Value{unsafe.Pointer(&marks[1]), booleanBits}
)

// Bool makes a boolean.
func Bool(b bool) Value {
	if b {
		return True
	}
	return False
}

// Number makes a number.
func Number(n float64) Value { return Value{unsafe.Pointer(&marks), math.Float64bits(n)} }

// Int makes a number.
func Int(n int) Value { return Number(float64(n)) }

// String makes a string that shares the text's memory, and counts nothing. It is for constants and
// for text that has been reserved; Machine.NewString is for the rest.
func String(text string) Value {
	if text == "" {
		return Value{unsafe.Pointer(&marks[1]), stringBits}
	}
	return Value{unsafe.Pointer(unsafe.StringData(text)), stringBits | uint64(len(text))&maxStringBytes}
}

// stringOver makes a string of bytes that must not change once it is in use.
func stringOver(text []byte) Value { return String(unsafe.String(unsafe.SliceData(text), len(text))) }

// Name is String for a key that is used often, and saves hashing it each time.
func Name(text string) Value { return String(text).hashed() }

// NewUserdata returns a value that is equal only to itself.
func NewUserdata() Value { return Value{unsafe.Pointer(new(byte)), userdataBits} }

// Value returns the table as a value.
func (t *Table) Value() Value { return Value{unsafe.Pointer(t), tableBits} }

// Value returns the function as a value.
func (f *Function) Value() Value { return Value{unsafe.Pointer(f), functionBits} }

// Value returns the thread as a value.
func (t *Thread) Value() Value { return Value{unsafe.Pointer(t), threadBits} }

func cellValue(cell *Value) Value { return Value{unsafe.Pointer(cell), cellBits} }

// Kind returns the value's type.
func (v Value) Kind() Kind {
	if v.IsNumber() {
		return KindNumber
	}
	return Kind(v.bits >> kindShift)
}

// IsNil reports whether the value is nil.
func (v Value) IsNil() bool { return v.ref == nil && v.bits == 0 }

// IsTrue reports whether the value is neither nil nor false.
func (v Value) IsTrue() bool { return v.ref != nil }

// IsNumber reports whether the value is a number.
func (v Value) IsNumber() bool { return v.ref == unsafe.Pointer(&marks) }

// IsString reports whether the value is a string.
func (v Value) IsString() bool {
	return v.bits>>kindShift == uint64(KindString) && v.ref != unsafe.Pointer(&marks)
}

// Float returns a number's value. It means nothing for another kind.
func (v Value) Float() float64 { return math.Float64frombits(v.bits) }

// Text returns a string's bytes, or "" for another kind. On a machine that recycles, they are
// good only until the run ends.
func (v Value) Text() string {
	if !v.IsString() {
		return ""
	}
	return unsafe.String((*byte)(v.ref), v.bits&maxStringBytes)
}

// Table returns the table, or nil for another kind.
func (v Value) Table() *Table {
	if v.bits != tableBits || v.ref == unsafe.Pointer(&marks) {
		return nil
	}
	return (*Table)(v.ref)
}

// Function returns the function, or nil for another kind.
func (v Value) Function() *Function {
	if v.bits != functionBits || v.ref == unsafe.Pointer(&marks) {
		return nil
	}
	return (*Function)(v.ref)
}

// Thread returns the coroutine, or nil for another kind.
func (v Value) Thread() *Thread {
	if v.bits != threadBits || v.ref == unsafe.Pointer(&marks) {
		return nil
	}
	return (*Thread)(v.ref)
}

func (v Value) cell() *Value {
	if v.bits != cellBits || v.ref == unsafe.Pointer(&marks) {
		return nil
	}
	return (*Value)(v.ref)
}

func (v Value) address() uintptr { return uintptr(v.ref) }

// Equals is Lua's == without metamethods.
func (v Value) Equals(other Value) bool {
	switch {
	case v.IsNumber():
		return other.IsNumber() && v.Float() == other.Float()
	case v.IsString():
		return other.IsString() && v.Text() == other.Text()
	}
	return v == other
}

// The seed differs for each process, so that no client can choose keys that collide.
var (
	hashSeed   = maphash.MakeSeed()
	numberSeed = maphash.String(hashSeed, "")
)

// hashed returns a string with its hash filled in.
func (v Value) hashed() Value {
	if v.bits>>hashShift&hashMask == 0 {
		v.bits |= max(1, maphash.String(hashSeed, v.Text())&hashMask) << hashShift
	}
	return v
}

// String is tostring without metamethods.
func (v Value) String() string {
	switch v.Kind() {
	case KindNil:
		return "nil"
	case KindBoolean:
		if v.IsTrue() {
			return "true"
		}
		return "false"
	case KindNumber:
		var digits [MaxNumberBytes]byte
		return string(AppendNumber(digits[:0], v.Float(), Precision))
	case KindString:
		return v.Text()
	}
	return fmt.Sprintf("%s: %#x", v.Kind(), v.address())
}

// IsText reports whether the value is a string, or a number, which can stand for one.
func (v Value) IsText() bool { return v.IsNumber() || v.IsString() }

// ToText converts a string or a number.
func (v Value) ToText() (string, bool) {
	if !v.IsText() {
		return "", false
	}
	return v.String(), true
}

// ToNumber converts a number or a numeric string.
func (v Value) ToNumber() (float64, bool) {
	if v.IsNumber() {
		return v.Float(), true
	}
	return ParseNumber(v.Text())
}
