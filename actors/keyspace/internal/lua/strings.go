package lua

// Strings are not interned, and no string is a part of a longer one, which it would keep alive uncounted.

var everyByte = func() string {
	var all [256]byte
	for i := range all {
		all[i] = byte(i)
	}
	return string(all[:])
}()

// MakeString returns a string and its bytes, which the caller fills before the string is used.
func (m *Machine) MakeString(length int) (Value, []byte) {
	if length > maxStringBytes {
		m.failForMemory()
	}
	m.Reserve(stringBytes(length))
	text := m.arena.text.take(length)
	return stringOver(text), text
}

// NewString returns a string that is a copy of some text.
func (m *Machine) NewString(text string) Value {
	if len(text) == 1 {
		return String(everyByte[text[0]:][:1])
	}
	value, room := m.MakeString(len(text))
	copy(room, text)
	return value
}

// NewStringOf is NewString for bytes.
func (m *Machine) NewStringOf(text []byte) Value { return m.NewString(stringOver(text).Text()) }

// Format returns the text of a number.
func (m *Machine) Format(n float64) Value {
	var digits [MaxNumberBytes]byte
	text := AppendNumber(digits[:0], n, Precision)
	value, room := m.MakeString(len(text))
	copy(room, text)
	return value
}

// Buffer builds a string of unknown length. Lua may run while one is open, and open others; only the
// newest may be written to. An error closes those that it passes.
type Buffer struct {
	m     *Machine
	start int
}

// NewBuffer opens a buffer.
func (m *Machine) NewBuffer() Buffer { return Buffer{m, len(m.scratch)} }

// Room returns an empty slice to which some bytes can be appended, and then given to Commit.
func (b Buffer) Room(bytes int) []byte {
	if bytes > cap(b.m.scratch)-len(b.m.scratch) {
		b.m.growScratch(bytes)
	}
	return b.m.scratch[len(b.m.scratch):]
}

// Commit adds what has been appended to the result of Room.
func (b Buffer) Commit(appended []byte) { b.m.scratch = b.m.scratch[:len(b.m.scratch)+len(appended)] }

func (m *Machine) growScratch(bytes int) {
	const smallest = 1024
	size := max(smallest, len(m.scratch)+max(bytes, len(m.scratch)/2))
	if size > maxStringBytes {
		m.failForMemory()
	}
	m.Reserve(size)
	m.scratch = append(make([]byte, 0, size), m.scratch...)
}

// Add appends text.
func (b Buffer) Add(text string) { b.Commit(append(b.Room(len(text)), text...)) }

// AddByte appends one byte.
func (b Buffer) AddByte(code byte) {
	if len(b.m.scratch) == cap(b.m.scratch) {
		b.m.growScratch(1)
	}
	b.m.scratch = append(b.m.scratch, code)
}

// AddNumber appends a number with some digits.
func (b Buffer) AddNumber(n float64, digits int) {
	b.Commit(AppendNumber(b.Room(MaxNumberBytes), n, digits))
}

// AddText appends a string or a number.
func (b Buffer) AddText(v Value) {
	if v.IsNumber() {
		b.AddNumber(v.Float(), Precision)
	} else {
		b.Add(v.Text())
	}
}

// Len returns how many bytes the buffer holds.
func (b Buffer) Len() int { return len(b.m.scratch) - b.start }

// Close returns the contents.
func (b Buffer) Close() Value {
	const keptBytes = 64 << 10
	m := b.m
	value := m.NewStringOf(m.scratch[b.start:])
	m.scratch = m.scratch[:b.start]
	if b.start == 0 && cap(m.scratch) > keptBytes {
		m.scratch = nil
	}
	return value
}

// Join concatenates strings and numbers, with a separator between them.
func (m *Machine) Join(parts []Value, separator string) Value {
	const largeBytes = 4096
	length := len(separator) * max(0, len(parts)-1)
	for _, part := range parts {
		length += len(part.Text())
	}
	m.Step(len(parts))
	if length >= largeBytes {
		return m.joinLarge(parts, separator, length)
	}
	joined := m.NewBuffer()
	for i, part := range parts {
		if i > 0 && separator != "" {
			joined.Add(separator)
		}
		joined.AddText(part)
	}
	return joined.Close()
}

// joinLarge writes the result in place, to need its memory only once. The length lacks the numbers.
func (m *Machine) joinLarge(parts []Value, separator string, length int) Value {
	var digits [MaxNumberBytes]byte
	for _, part := range parts {
		if part.IsNumber() {
			length += len(AppendNumber(digits[:0], part.Float(), Precision))
		}
	}
	joined, rest := m.MakeString(length)
	for i, part := range parts {
		if i > 0 {
			rest = rest[copy(rest, separator):]
		}
		if part.IsNumber() {
			rest = rest[copy(rest, AppendNumber(digits[:0], part.Float(), Precision)):]
		} else {
			rest = rest[copy(rest, part.Text()):]
		}
	}
	return joined
}
