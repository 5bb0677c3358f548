// Package conf reads and rewrites Redis's configuration files, and answers CONFIG GET and SET.
// All of it works from one table of directives over pb.Settings.
package conf

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type mark uint8

const (
	immutable    mark = 1 << iota // CONFIG SET refuses it
	fixedAtStart                  // CONFIG SET accepts only the value that it has
	protected                     // CONFIG SET needs enable-protected-configs
	sensitive                     // its value stays out of logs and messages
	hidden                        // CONFIG GET finds it only by its exact name
	notInLoading                  // CONFIG SET refuses it while data loads
	unread                        // it has a field in the settings, but no effect
	manyWords                     // its value is a list of words
)

// directive is one row of the table. A row with a scalar gets its set and get from its section.
type directive struct {
	name    string
	aliases []string
	initial string
	marks   mark
	scalar  *scalar
	set     func(s *pb.Settings, words []string) error
	get     func(s *pb.Settings) string
	// lines gives the arguments of each line that REWRITE writes, where one line of get won't do.
	lines func(s *pb.Settings) [][]string
	// wayOut is set for a directive that works only with its default, and says what to do instead.
	wayOut string
}

func (d *directive) is(m mark) bool { return d.marks&m != 0 }

func (d *directive) with(m mark) *directive {
	d.marks |= m
	return d
}

// formerly gives the directive's older name, which works as well.
func (d *directive) formerly(alias string) *directive {
	return d.alsoNamed(alias)
}

// alsoNamed gives a later server's name for the directive. REWRITE writes the one that all of them know.
func (d *directive) alsoNamed(alias string) *directive {
	d.aliases = append(d.aliases, alias)
	return d
}

func (d *directive) names() []string { return append([]string{d.name}, d.aliases...) }

// section binds each scalar directive to the field of its name, less a prefix, in one part of pb.Settings.
func section(part protoreflect.Name, prefix string, directives ...*directive) []*directive {
	parent := (&pb.Settings{}).ProtoReflect().Descriptor().Fields().ByName(part)
	for _, d := range directives {
		if d.scalar == nil {
			continue
		}
		name := strings.ReplaceAll(strings.TrimPrefix(d.name, prefix), "-", "_")
		field := parent.Message().Fields().ByName(protoreflect.Name(name))
		if field == nil {
			panic(fmt.Sprintf("conf: the %s settings have no field for %s", part, d.name))
		}
		d.set = func(s *pb.Settings, words []string) error {
			value, err := d.scalar.parse(strings.Join(words, " "))
			if err == nil {
				s.ProtoReflect().Mutable(parent).Message().Set(field, value)
			}
			if err == nil && d.is(unread) {
				remember(s, d.name, d.scalar.format(value))
			}
			return err
		}
		d.get = func(s *pb.Settings) string {
			return d.scalar.format(s.ProtoReflect().Get(parent).Message().Get(field))
		}
	}
	return directives
}

// withoutEffect makes directives that are checked and remembered, and change nothing.
func withoutEffect(directives ...*directive) []*directive {
	for _, d := range directives {
		d.set = func(s *pb.Settings, words []string) error {
			value, err := d.scalar.parse(strings.Join(words, " "))
			if err == nil {
				remember(s, d.name, d.scalar.format(value))
			}
			return err
		}
		d.get = func(s *pb.Settings) string {
			if value, given := s.WithoutEffect[d.name]; given {
				return value
			}
			return d.initial
		}
	}
	return directives
}

func remember(s *pb.Settings, name, value string) {
	if s.WithoutEffect == nil {
		s.WithoutEffect = map[string]string{}
	}
	s.WithoutEffect[name] = value
}

// WithoutEffect names the directives that were given but change nothing here.
func WithoutEffect(s *pb.Settings) []string { return slices.Sorted(maps.Keys(s.WithoutEffect)) }

var table = sync.OnceValue(func() []*directive {
	return slices.Concat(
		processDirectives(), networkDirectives(), tlsDirectives(), securityDirectives(), keyspaceDirectives(),
		persistenceDirectives(), backupDirectives(), replicationDirectives(), clusterDirectives(),
		internalsDirectives(), laterInternalsDirectives(), unsupportedDirectives(),
	)
})

var byName = sync.OnceValue(func() map[string]*directive {
	index := map[string]*directive{}
	for _, d := range table() {
		for _, name := range d.names() {
			index[name] = d
		}
	}
	return index
})

func lookup(name string) *directive { return byName()[strings.ToLower(name)] }

var defaults = sync.OnceValue(func() *pb.Settings {
	s := &pb.Settings{}
	for _, d := range table() {
		if d.initial == "" {
			continue
		}
		if err := d.apply(s, []string{d.initial}); err != nil {
			panic(fmt.Sprintf("conf: the default of %s: %v", d.name, err))
		}
	}
	s.WithoutEffect = nil
	return s
})

// Default returns the settings of a server started without any directive. Process.Dir is empty.
func Default() *pb.Settings { return proto.CloneOf(defaults()) }

// apply sets the directive from its arguments. A list may also come as a single argument.
func (d *directive) apply(s *pb.Settings, words []string) error {
	switch {
	case !d.is(manyWords) && len(words) != 1:
		return errArgumentCount
	case d.is(manyWords) && len(words) == 1:
		words = strings.Fields(words[0])
	}
	err := d.set(s, words)
	if err == nil && d.wayOut != "" && d.get(s) != d.initial {
		delete(s.WithoutEffect, d.name)
		return fmt.Errorf("this is not supported, and ignoring it would not be safe. %s", d.wayOut)
	}
	return err
}
