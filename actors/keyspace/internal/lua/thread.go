package lua

// A thread is a stack of values and a stack of frames. A call finds its function in a slot and the
// arguments after it, up to the thread's top; it leaves its results from that slot on.
//
// A call from Lua to Lua, a pcall and a yield only push and pop frames, and use no Go stack. That is
// why a coroutine needs no goroutine: it is a thread whose frames wait. A call from Go to Lua (a
// metamethod, or the order of a sort) does use the Go stack, and so no yield can pass it.

const (
	maxFrames = 16000
	maxSlots  = 1 << 20
	// maxNesting limits the protected calls of a thread, and the coroutines that resume one another.
	maxNesting = 200
	// window is how many slots an instruction can name.
	window = 256
	// allResults is a number of results.
	allResults = open
)

// Thread is a coroutine, or the main thread.
type Thread struct {
	// The stack has a window's length beyond limit. Slots from limit on have never been written.
	stack      []Value
	top, limit int
	frames     []frame
	// deepest is the most frames that there have been.
	deepest int
	// catchers holds the indexes of the frames of protected calls.
	catchers []int32
	// hostCalls counts the calls from Go that are under way on this thread.
	hostCalls int
	resumer   *Thread
	status    Status
	mark      uint32
}

type frame struct {
	function *Function
	// pc is the instruction after the one that is running.
	pc int32
	// base is the first register or argument. The extra arguments of a variadic function lie just below it.
	base, extra int32
	// slot is where the function was, and where the results go.
	slot int32
	// replaced counts the frames that tail calls have put this one in place of.
	replaced int32
	wanted   uint8
	// catches is set while a protected call waits for its function.
	catches bool
}

func (f *frame) end() int  { return int(f.base) + f.function.proto.registers }
func (f *frame) line() int { return int(f.function.proto.lines[max(0, f.pc-1)]) }

func (t *Thread) frame() *frame { return &t.frames[len(t.frames)-1] }

func (t *Thread) size() int { return len(t.stack)*valueBytes + cap(t.frames)*frameBytes }

func (t *Thread) captured(f *frame, from capture) Value {
	if from.inRegister {
		return t.stack[int(f.base)+int(from.index)]
	}
	return f.function.upvalues[from.index]
}

// need makes the slots below end usable. The stack may move.
func (m *Machine) need(t *Thread, end int) {
	if end > t.limit {
		m.growStack(t, end)
	}
}

func (m *Machine) growStack(t *Thread, end int) {
	const slack = 16
	if end > maxSlots {
		m.fail("stack overflow")
	}
	limit := end + slack
	if limit+window > len(t.stack) {
		size := max(limit+window, min(len(t.stack)*3/2, maxSlots+slack+window))
		m.Reserve(size * valueBytes)
		larger := make([]Value, size)
		copy(larger, t.stack[:t.limit])
		t.stack = larger
	}
	t.limit = limit
}

// Push puts a value on the stack.
func (m *Machine) Push(v Value) {
	t := m.thread
	if t.top >= t.limit {
		m.growStack(t, t.top+1)
	}
	t.stack[t.top] = v
	t.top++
}

// Pop takes the last value off the stack.
func (m *Machine) Pop() Value {
	m.thread.top--
	return m.thread.stack[m.thread.top]
}

func (m *Machine) pushAll(t *Thread, values []Value) {
	m.need(t, t.top+len(values))
	for _, v := range values {
		t.stack[t.top] = v
		t.top++
	}
}

func (m *Machine) pushFrame(t *Thread, function *Function, slot, base, wanted int) *frame {
	count := len(t.frames)
	if count == t.deepest {
		m.deepen(t)
	}
	t.frames = t.frames[:count+1]
	f := &t.frames[count]
	*f = frame{function: function, slot: int32(slot), base: int32(base), wanted: uint8(wanted)}
	return f
}

func (m *Machine) deepen(t *Thread) {
	const smallest = 8
	if t.deepest >= maxFrames {
		m.fail("stack overflow")
	}
	if t.deepest == cap(t.frames) {
		size := min(maxFrames, max(smallest, 2*t.deepest))
		m.Reserve(size * frameBytes)
		t.frames = append(make([]frame, 0, size), t.frames...)
	}
	t.deepest = min(cap(t.frames), t.deepest+smallest/2)
}

// enter starts the call at a slot. It may finish it too, or leave frames for execute to run.
func (m *Machine) enter(t *Thread, slot, wanted int) {
	function := t.stack[slot].Function()
	if function == nil {
		function = m.insertCallHandler(t, slot)
	}
	if function.proto != nil {
		m.enterLua(t, function, slot, wanted)
		return
	}
	m.pushFrame(t, function, slot, slot+1, wanted)
	count := function.native(Call{m, t.stack[slot+1 : t.top]})
	switch function.intrinsic {
	case ProtectedCall, plainProtectedCall:
		m.enterProtected(t, slot+1)
	case HandledCall:
		// The handler waits below the function.
		t.stack[slot+1], t.stack[slot+2], t.top = t.stack[slot+2], t.stack[slot+1], slot+3
		m.enterProtected(t, slot+2)
	case Yield:
		m.suspend(t)
	default:
		t.leave(t.top-count, count)
	}
	m.Step(callSteps)
}

// callSteps is what a call costs besides its instructions.
const callSteps = 8

func (m *Machine) enterLua(t *Thread, function *Function, slot, wanted int) {
	p := function.proto
	m.Step(callSteps + len(p.code)/2)
	base, given := slot+1, t.top-slot-1
	if p.variadic {
		base = t.top
	}
	m.need(t, base+p.registers)
	f := m.pushFrame(t, function, slot, base, wanted)
	if p.variadic {
		copy(t.stack[base:], t.stack[slot+1:][:min(given, p.parameters)])
		f.extra = int32(max(0, given-p.parameters))
	}
	for i := given; i < p.parameters; i++ {
		t.stack[base+i] = Nil
	}
}

// insertCallHandler makes the value at a slot the first argument of its __call.
func (m *Machine) insertCallHandler(t *Thread, slot int) *Function {
	callee := t.stack[slot]
	handler := m.metamethod(callee, callEvent).Function()
	if handler == nil {
		m.failOnOperand("call", callee, t.registerAt(slot))
	}
	m.Push(Nil)
	copy(t.stack[slot+1:t.top], t.stack[slot:])
	t.stack[slot] = handler.Value()
	return handler
}

// tailCall lets a Lua function take over the running frame. Any other is called as usual, and the
// instruction after returns its results.
func (m *Machine) tailCall(t *Thread, slot int) {
	function := t.stack[slot].Function()
	if function == nil {
		function = m.insertCallHandler(t, slot)
	}
	if function.proto == nil {
		m.enter(t, slot, allResults)
		return
	}
	old := *t.frame()
	t.top = int(old.slot) + copy(t.stack[old.slot:], t.stack[slot:t.top])
	t.frames = t.frames[:len(t.frames)-1]
	m.enterLua(t, function, int(old.slot), int(old.wanted))
	t.frame().replaced = min(old.replaced+1, maxFrames)
}

// leave ends the running call with some values as its results, and any protected calls that waited for it.
func (t *Thread) leave(first, count int) {
	for {
		f := t.frame()
		slot, wanted := int(f.slot), int(f.wanted)
		if wanted == allResults {
			wanted = count
		}
		for i := range wanted {
			if i < count {
				t.stack[slot+i] = t.stack[first+i]
			} else {
				t.stack[slot+i] = Nil
			}
		}
		t.top, t.frames = slot+wanted, t.frames[:len(t.frames)-1]
		if len(t.frames) == 0 || !t.frame().catches {
			return
		}
		t.catchers = t.catchers[:len(t.catchers)-1]
		t.stack[slot-1] = True
		first, count = slot-1, count+1
	}
}

// Call calls a value and returns its first result.
func (m *Machine) Call(callee Value, arguments ...Value) Value {
	slot := m.thread.top
	m.Push(callee)
	m.pushAll(m.thread, arguments)
	return m.callFrom(slot)
}

// CallPushed is Call for a value and some arguments that have been pushed.
func (m *Machine) CallPushed(arguments int) Value { return m.callFrom(m.thread.top - arguments - 1) }

func (m *Machine) callFrom(slot int) Value {
	t := m.thread
	m.callAt(t, slot, 1)
	t.top = slot
	return t.stack[slot]
}

func (m *Machine) callAt(t *Thread, slot, wanted int) {
	if m.depth >= maxFrames {
		m.fail("stack overflow")
	}
	m.depth++
	t.hostCalls++
	m.drive(t, len(t.frames), slot, wanted)
	t.hostCalls--
	m.depth--
}
