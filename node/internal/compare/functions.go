package compare

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/understudy-db/understudy/node/internal/dial"
)

// libraries holds the code of each function library, once for each master that has it.
type libraries map[string][]string

func (s *side) libraries(ctx context.Context) (libraries, error) {
	found := libraries{}
	for _, address := range s.masters {
		reply, err := s.do(ctx, address, "FUNCTION", "LIST", "WITHCODE")
		if err != nil && !refusedWith(err, "ERR unknown command") {
			return nil, err
		}
		for _, library := range reply.Items {
			fields := dial.Fields(library)
			found[fields["library_name"]] = append(found[fields["library_name"]], fields["library_code"])
		}
	}
	return found, nil
}

func (c *comparison) compareFunctions(ctx context.Context) error {
	a, errA := c.a.libraries(ctx)
	b, errB := c.b.libraries(ctx)
	err := cmp.Or(errA, errB)
	if refusedWith(err, "NOPERM") {
		c.report.Gaps = append(c.report.Gaps, "Functions were not compared: the user may not run FUNCTION LIST. Allow it, or add --skip-functions.")
		return nil
	}
	if err != nil {
		return err
	}
	all := maps.Clone(a)
	maps.Copy(all, b)
	c.report.Libraries = len(all)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		var reason string
		switch {
		case len(b[name]) == 0:
			reason = "only in A"
		case len(a[name]) == 0:
			reason = "only in B"
		case len(a[name]) < len(c.a.masters):
			reason = "some masters of A lack it"
		case len(b[name]) < len(c.b.masters):
			reason = "some masters of B lack it"
		case len(slices.Compact(slices.Concat(a[name], b[name]))) > 1:
			reason = "the code differs"
		default:
			continue
		}
		c.report.add(Finding{Library: name, Verdict: Different, Reason: reason}, c.MaxListed)
	}
	return nil
}
