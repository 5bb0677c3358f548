package rdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

const (
	moduleAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	maxModules     = 32
	maxExampleKeys = 3
	// The reader may leave out a key's metadata that has this bit in its class word.
	metadataOptional = 1
)

// What a module's data is made of. Each item begins with one of these.
const (
	moduleEnd = iota
	moduleSigned
	moduleUnsigned
	moduleFloat
	moduleDouble
	moduleString
)

// ModuleData is what an RDB holds of one module type.
type ModuleData struct {
	// Name is the type's, such as ReJSON-RL.
	Name string
	// Keys counts the keys that hold its values or metadata, and Examples has the first few.
	Keys     int64
	Examples [][]byte
	// Global says that it has data outside any key, such as a search index.
	Global bool
}

func (m ModuleData) String() string {
	var parts []string
	if m.Keys > 0 {
		var quoted []string
		for _, key := range m.Examples {
			quoted = append(quoted, QuoteKey(key))
		}
		if m.Keys > int64(len(quoted)) {
			quoted = append(quoted, "...")
		}
		noun := "keys"
		if m.Keys == 1 {
			noun = "key"
		}
		parts = append(parts, fmt.Sprintf("%d %s (%s)", m.Keys, noun, strings.Join(quoted, ", ")))
	}
	if m.Global {
		parts = append(parts, "data outside keys")
	}
	return fmt.Sprintf("%s of the module type '%s'", strings.Join(parts, " and "), m.Name)
}

// moduleName decodes the characters at the top of a word.
func moduleName(word uint64, length int) string {
	name := make([]byte, length)
	for i := range name {
		name[i] = moduleAlphabet[word>>(58-6*i)&63]
	}
	return string(name)
}

// module returns the tally of a type. Beyond a bound, all further types share one.
func (r *Reader) module(name string) *ModuleData {
	at := slices.IndexFunc(r.Modules, func(m ModuleData) bool { return m.Name == name })
	switch {
	case at >= 0:
		return &r.Modules[at]
	case len(r.Modules) < maxModules:
		r.Modules = append(r.Modules, ModuleData{Name: name})
	case len(r.Modules) == maxModules:
		r.Modules = append(r.Modules, ModuleData{Name: "(others)"})
	}
	return &r.Modules[len(r.Modules)-1]
}

func (m *ModuleData) addKey(key []byte) {
	const longestExample = 200
	m.Keys++
	if len(m.Examples) < maxExampleKeys {
		m.Examples = append(m.Examples, bytes.Clone(key[:min(len(key), longestExample)]))
	}
}

// skipModuleValue passes over a key's value.
func (r *Reader) skipModuleValue(format byte, key []byte) {
	id := r.length()
	if r.err != nil {
		return
	}
	r.module(moduleName(id, 9)).addKey(key)
	if format == typeModuleOld {
		// Only the module knows where such a value ends.
		r.refuseModules()
		return
	}
	r.skipModuleItems()
}

// skipModuleAux passes over a module's own data. A module that has saved nothing loses nothing.
func (r *Reader) skipModuleAux() {
	id := r.length()
	// The first item says whether it comes before the keys or after them.
	items := r.skipModuleItems()
	if items > 1 {
		r.module(moduleName(id, 9)).Global = true
	}
}

// skipKeyMetadata passes over what modules have attached to the next key, and returns the names of
// those that do not allow it to be dropped.
func (r *Reader) skipKeyMetadata() (required []string) {
	for left := r.length(); left > 0 && r.err == nil; left-- {
		class := binary.LittleEndian.Uint32(r.fixed(4))
		r.skipModuleItems()
		if class&metadataOptional == 0 && len(required) < maxModules {
			required = append(required, moduleName(uint64(class)<<32, 4))
		}
	}
	return required
}

// noteMetadata counts the key that has just been named towards these modules.
func (r *Reader) noteMetadata(modules []string) {
	for _, name := range modules {
		r.module(name).addKey(r.value.key)
	}
}

func (r *Reader) skipModuleItems() (count int) {
	for ; r.err == nil; count++ {
		switch code := r.length(); code {
		case moduleEnd:
			return count
		case moduleSigned, moduleUnsigned:
			r.length()
		case moduleFloat:
			r.fixed(4)
		case moduleDouble:
			r.fixed(8)
		case moduleString:
			r.string()
		default:
			r.corrupt("unknown item %d in a module's data", code)
		}
	}
	return count
}

// refuseModules names the module data that has been met. It takes the place of any other error,
// since that one cannot be put right first.
func (r *Reader) refuseModules() {
	var held []string
	for _, m := range r.Modules {
		held = append(held, m.String())
	}
	r.err = nil
	r.fail(ErrUnsupported, "modules are not supported, and the data has %s: remove that at its source and try again", strings.Join(held, ", and "))
}
