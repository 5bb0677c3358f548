package script

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
)

// Functions is the loaded function libraries.
type Functions struct {
	runner  *runner
	current *Libraries
}

// Libraries is a compiled set of function libraries.
type Libraries struct {
	// machine is where further libraries are loaded. It is nil until the first.
	machine *machine
	byName  map[string]*library
	// functions are keyed in lower case.
	functions map[string]*program
	size      footprint
}

func newLibraries() *Libraries {
	return &Libraries{byName: map[string]*library{}, functions: map[string]*program{}}
}

// Sources returns the code of each library, in order of name. The caller may keep them.
func (f *Functions) Sources() [][]byte {
	var sources [][]byte
	for _, lib := range inOrder(f.current.byName) {
		sources = append(sources, lib.source)
	}
	return sources
}

// Compile builds a set of libraries and leaves those in use alone.
func (f *Functions) Compile(sources [][]byte) (*Libraries, error) {
	return f.compile(sources, false, 0)
}

// CompileMerging is Compile in which a library replaces an earlier one of its name.
func (f *Functions) CompileMerging(sources [][]byte) (*Libraries, error) {
	return f.compile(sources, true, 0)
}

// Swap makes a compiled set the one in use.
func (f *Functions) Swap(next *Libraries) {
	f.current = next
	f.runner.memoryChanged()
}

// Flush drops every library.
func (f *Functions) Flush() { f.Swap(newLibraries()) }

func (f *Functions) compile(sources [][]byte, replace bool, timeLimit time.Duration) (*Libraries, error) {
	set := newLibraries()
	for _, source := range sources {
		if _, err := set.load(f.runner, source, replace, timeLimit); err != nil {
			return nil, err
		}
	}
	return set, nil
}

func (l *Libraries) load(r *runner, source []byte, replace bool, timeLimit time.Duration) (*library, error) {
	name, code, err := parseHeader(string(source))
	if err != nil {
		return nil, err
	}
	if l.byName[name] != nil && !replace {
		return nil, engine.Errorf("Library '%s' already exists", name)
	}
	if l.machine == nil {
		l.machine = r.newFunctionMachine()
	}
	lib := &library{name: name, source: bytes.Clone(source), functions: map[string]*program{}, timeLimit: timeLimit}
	if err := l.machine.load(lib, code); err != nil {
		return nil, err
	}
	return lib, l.merge(map[string]*library{name: lib})
}

// merge adds libraries in place of any with their names, or changes nothing.
func (l *Libraries) merge(incoming map[string]*library) error {
	for _, lib := range inOrder(incoming) {
		for _, key := range slices.Sorted(maps.Keys(lib.functions)) {
			if taken := l.functions[key]; taken != nil && incoming[taken.library.name] == nil {
				return engine.Errorf("Function %s already exists", lib.functions[key].name)
			}
		}
	}
	for name := range incoming {
		l.remove(name)
	}
	for name, lib := range incoming {
		l.byName[name] = lib
		l.size.add(lib.size, 1)
		maps.Copy(l.functions, lib.functions)
	}
	return nil
}

func (l *Libraries) remove(name string) bool {
	lib := l.byName[name]
	if lib == nil {
		return false
	}
	for key := range lib.functions {
		delete(l.functions, key)
	}
	delete(l.byName, name)
	l.size.add(lib.size, -1)
	return true
}

func (l *Libraries) find(name []byte) *program {
	if p := l.functions[string(name)]; p != nil {
		return p
	}
	if !isValidName(string(name)) {
		return nil
	}
	return l.functions[string(bytes.ToLower(name))]
}

func inOrder[V any](entries map[string]V) []V {
	values := make([]V, 0, len(entries))
	for _, key := range slices.Sorted(maps.Keys(entries)) {
		values = append(values, entries[key])
	}
	return values
}
