package lua

// Compiled code is for a register machine. Each call has a window of up to 255 registers on its
// thread's stack: the parameters, then the local variables, then temporaries. Below, R is that
// window, K the function's constants and U its upvalues.

import (
	"cmp"
	"slices"
)

type opcode uint8

const (
	opMove     opcode = iota // R[a] = R[b]
	opConstant               // R[a] = K[c]
	opNil                    // R[a] and the b registers after it = nil

	opUpvalue    // R[a] = U[b]
	opGetShared  // R[a] = the contents of the cell U[b]
	opSetShared  // the contents of the cell U[b] = R[a]
	opNewCell    // R[a] = a cell that holds R[a]
	opGetCell    // R[a] = the contents of the cell R[b]
	opSetCell    // the contents of the cell R[b] = R[a]
	opGetGlobal  // R[a] = globals[K[c]]
	opSetGlobal  // globals[K[c]] = R[a]
	opGetField   // R[a] = R[b][K[c]]
	opSetField   // R[b][K[c]] = R[a]
	opGetIndex   // R[a] = R[b][R[x]]
	opSetIndex   // R[b][R[x]] = R[a]
	opMethod     // R[a], R[a+1] = R[b][K[c]], R[b]
	opNewTable   // R[a] = a table for c elements and b fields
	opSetList    // R[a][c+1], ... = the b values after R[a]
	opClosure    // R[a] = a closure of inner function c
	opVarargs    // R[a], ... = x of the extra arguments
	opVarargList // R[a] = a table of the extra arguments, with their number as n

	opAdd // R[a] = R[b] + R[x], and so on
	opSubtract
	opMultiply
	opDivide
	opModulo
	opPower
	opAddConstant // R[a] = R[b] + K[c], and so on in the same order
	opSubtractConstant
	opMultiplyConstant
	opDivideConstant
	opModuloConstant
	opPowerConstant
	opNegate // R[a] = -R[b]
	opNot    // R[a] = not R[b]
	opLength // R[a] = #R[b]
	opConcat // R[a] = R[b] .. and so on to R[x]

	// A test goes to instruction c if its outcome is x, which is 0 or 1.
	opTest                 // R[a]
	opEqual                // R[a] == R[b]
	opEqualConstant        // R[a] == K[b]
	opLess                 // R[a] < R[b]
	opLessEqual            // R[a] <= R[b]
	opLessConstant         // R[a] < K[b]
	opLessEqualConstant    // R[a] <= K[b]
	opGreaterConstant      // K[b] < R[a]
	opGreaterEqualConstant // K[b] <= R[a]
	opJump                 // go forward to c

	// Only these three go backward, and they count the steps of the loop.
	opLoop      // go to c
	opCountLoop // add the step R[a+2] to R[a]; within the limit R[a+1], copy it to R[a+3] and go to c
	opNextLoop  // unless R[a+4] is nil, copy it to R[a+2] and go to c

	opCountStart // make numbers of R[a] to R[a+2], take one step back, and go to c
	opIterate    // x values from R[a+4] on = R[a](R[a+1], R[a+2]); R[a+3] is a cursor for next
	opCall       // x values from R[a] on = R[a](the b values after it)
	opTailCall   // the same, in place of the present call
	opReturn     // return b values from R[a] on
	opTrace      // tell the tracer of stop c
)

const (
	maxRegisters = 250
	maxUpvalues  = 255
	// open as a count of values means all up to the thread's top, which a call or "..." sets.
	open = 255
	// A generic loop has this many registers ahead of its variables.
	iteratorRegisters = 4
)

// instruction is an operation and its operands. One that has a constant string for a key keeps in x
// the position at which it last found the key, and looks there first.
type instruction struct {
	op      opcode
	a, b, x uint8
	c       int32
}

// prototype is the code of a function, which its closures share.
type prototype struct {
	code       []instruction
	constants  []Value
	registers  int
	parameters int
	variadic   bool
	inner      []*prototype
	captures   []capture
	chunk      *Chunk

	// The rest is for errors and the tracer. Origins are in the order of their instructions.
	lines   []int32
	origins []origin
	stops   []stop
}

// capture says where a new closure finds an upvalue in the function that makes it.
type capture struct {
	inRegister bool
	index      uint8
}

// Chunk is compiled source text. It holds no state, and may run any number of times.
type Chunk struct {
	name  string
	main  *prototype
	bytes int
	// counted is false for a chunk that the embedding program answers for.
	counted bool
	mark    uint32
}

// Bytes returns the memory that the code takes.
func (c *Chunk) Bytes() int { return c.bytes }

type sourceKind uint8

const (
	unnamed sourceKind = iota
	fromLocal
	fromUpvalue
	fromGlobal
	fromField
	fromMethod
)

func (k sourceKind) String() string {
	return [...]string{"", "local", "upvalue", "global", "field", "method"}[k]
}

// origin names what an instruction finds in a register, such as the local "x".
type origin struct {
	name     string
	pc       int32
	register uint8
	kind     sourceKind
}

func (p *prototype) originOf(pc int32, register int) origin {
	i, _ := slices.BinarySearchFunc(p.origins, pc, func(o origin, pc int32) int { return cmp.Compare(o.pc, pc) })
	for ; i < len(p.origins) && p.origins[i].pc == pc; i++ {
		if int(p.origins[i].register) == register {
			return p.origins[i]
		}
	}
	return origin{}
}

func (p *prototype) size() int {
	const fixedBytes, instructionAndLineBytes, originBytes, pointerBytes = 224, 12, 24, 8
	return fixedBytes + instructionAndLineBytes*len(p.code) + valueBytes*len(p.constants) +
		originBytes*len(p.origins) + pointerBytes*len(p.inner) + 2*len(p.captures)
}
