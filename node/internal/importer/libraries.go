package importer

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/understudy-db/understudy/node/internal/dial"
)

// libraries gives every shard of the target each function library that any master of the source
// has. A stream holds the effects of functions, so their order among the writes does not matter.
type libraries struct {
	// signature changes whenever a master's libraries may have.
	signature string
	code      map[string]string
	// conflict names a library whose code differs between masters.
	conflict string
	sent     cut
}

func (l *libraries) follow(ctx context.Context, f *follower) error {
	var signature string
	for _, m := range f.layout.masters {
		signature += fmt.Sprintln(m.info["run_id"], f.commandsOf(m).writesIn(m.info, "function|"))
	}
	if signature == l.signature {
		return nil
	}
	code, conflict := map[string]string{}, ""
	for _, m := range f.layout.masters {
		reply, err := f.sources.do(ctx, m.address, "FUNCTION", "LIST", "WITHCODE")
		if err != nil {
			return err
		}
		for _, library := range reply.Items {
			fields := dial.Fields(library)
			name, text := fields["library_name"], fields["library_code"]
			if code[name] != "" && code[name] != text {
				conflict = name
			}
			code[name] = text
		}
	}
	if conflict == "" && !maps.Equal(code, l.code) {
		err := f.target.replaceLibraries(ctx, slices.Sorted(maps.Values(code)))
		if err != nil {
			return err
		}
		l.code, l.sent = code, f.target.cut()
	}
	l.signature, l.conflict = signature, conflict
	return nil
}

// replaceLibraries loads the libraries in order. Of two with one name, the later stays.
func (t *target) replaceLibraries(ctx context.Context, sources []string) error {
	var p parcel
	p.addToAll("FUNCTION", "FLUSH")
	for _, source := range sources {
		p.addToAll("FUNCTION", "LOAD", "REPLACE", source)
	}
	return t.send(ctx, &p)
}
