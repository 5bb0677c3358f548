package script

import (
	"bytes"
	"maps"
	"slices"
	"time"

	"github.com/understudy-db/understudy/actors/internal/redis"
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
		_, err := set.load(f.runner, source, replace, timeLimit)
		if err != nil {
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
		return nil, redis.Errorf("Library '%s' already exists", name)
	}
	if l.machine == nil {
		l.machine = r.newFunctionMachine()
	}
	lib := &library{name: name, source: bytes.Clone(source), functions: map[string]*program{}, timeLimit: timeLimit}
	err = l.machine.load(lib, code)
	if err != nil {
		return nil, err
	}
	err = l.merge(map[string]*library{name: lib})
	if err != nil {
		lib.release()
	}
	return lib, err
}

// merge adds libraries in place of any with their names, or changes nothing.
func (l *Libraries) merge(incoming map[string]*library) error {
	for _, lib := range inOrder(incoming) {
		for _, key := range slices.Sorted(maps.Keys(lib.functions)) {
			taken := l.functions[key]
			if taken != nil && incoming[taken.library.name] == nil {
				return redis.Errorf("Function %s already exists", lib.functions[key].name)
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
	lib.release()
	lib.machine.Forget()
	l.size.add(lib.size, -1)
	return true
}

func (l *Libraries) find(name []byte) *program {
	p := l.functions[string(name)]
	if p != nil {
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
