package acl

import (
	"slices"
	"strings"
)

// Redis 8 and Valkey come with modules, and have a few commands for their own machinery. Their ACL files may
// name these. Such a rule is kept, and has nothing to allow or forbid here.
var (
	foreignCategories = strings.Fields("json search timeseries bloom cuckoo cms topk tdigest vectorset")
	foreignPrefixes   = strings.Fields("json. ft. _ft. ts. bf. cf. cms. topk. tdigest. search. timeseries.")
	foreignCommands   = strings.Fields(`vadd vcard vdim vemb vgetattr vinfo vismember vlinks vrandmember vrange vrem vsetattr vsim
		sflush`)
)

func isForeign(name string) bool {
	category, isCategory := strings.CutPrefix(name, "@")
	if isCategory {
		return slices.Contains(foreignCategories, category)
	}
	return slices.Contains(foreignCommands, name) ||
		slices.ContainsFunc(foreignPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}
