package conf

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/proto/glob"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// Get answers CONFIG GET: names and values in turn, each name once.
func Get(s *pb.Settings, patterns ...string) []string {
	var pairs []string
	seen := map[string]bool{}
	add := func(name string, d *directive) {
		if key := strings.ToLower(name); !seen[key] {
			seen[key] = true
			pairs = append(pairs, name, d.get(s))
		}
	}
	for _, pattern := range patterns {
		if !strings.ContainsAny(pattern, "*?[") {
			if d := lookup(pattern); d != nil {
				add(pattern, d)
			}
			continue
		}
		for _, d := range table() {
			for _, name := range d.names() {
				if !d.is(hidden) && glob.MatchFold(pattern, name) {
					add(name, d)
				}
			}
		}
	}
	return pairs
}

// IsSensitive reports whether a directive's value must stay out of logs, SLOWLOG and MONITOR.
func IsSensitive(name string) bool {
	d := lookup(name)
	return d != nil && d.is(sensitive)
}

// Caller is what CONFIG SET must know of the client and the moment.
type Caller struct {
	// Local is true on loopback and Unix sockets.
	Local bool
	// Loading is true while the server loads its data.
	Loading bool
}

// Set answers CONFIG SET, given names and values in turn. It returns a changed copy of the settings
// and the current names of the directives given. An error's text is the whole reply, code included.
func Set(current *pb.Settings, caller Caller, pairs ...string) (next *pb.Settings, names []string, err error) {
	if len(pairs)%2 != 0 {
		return nil, nil, errors.New("ERR syntax error")
	}
	access := current.Security.EnableProtectedConfigs
	mayChangeProtected := access == "yes" || access == "local" && caller.Local
	for pair := range slices.Chunk(pairs, 2) {
		d := lookup(pair[0])
		switch {
		case d == nil:
			return nil, nil, fmt.Errorf("ERR Unknown option or number of arguments for CONFIG SET - '%s'", pair[0])
		// A tool that sets back all it read knows to skip Redis's immutable directives, but not ours.
		case d.is(immutable), d.is(fixedAtStart) && pair[1] != d.get(current):
			return nil, nil, SetFailed(pair[0], "can't set immutable config")
		case d.is(protected) && !mayChangeProtected:
			return nil, nil, SetFailed(pair[0], "can't set protected config")
		case d.is(notInLoading) && caller.Loading:
			return nil, nil, errors.New("LOADING Redis is loading the dataset in memory")
		case slices.Contains(names, d.name):
			return nil, nil, SetFailed(pair[0], "duplicate parameter")
		}
		names = append(names, d.name)
	}
	next = proto.CloneOf(current)
	for pair := range slices.Chunk(pairs, 2) {
		if err := lookup(pair[0]).apply(next, pair[1:]); err != nil {
			return nil, nil, SetFailed(strings.ToLower(pair[0]), err.Error())
		}
	}
	return next, names, nil
}

// SetFailed is CONFIG SET's reply when a directive cannot take its value.
func SetFailed(name, reason string) error {
	return fmt.Errorf("ERR CONFIG SET failed (possibly related to argument '%s') - %s", name, reason)
}
