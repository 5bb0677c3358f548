package redis

import "strings"

// IsSentinelName reports whether a client's name is one that sentinels, ours and Redis's, give
// their connections.
func IsSentinelName(name string) bool {
	return strings.HasPrefix(name, "sentinel-") && (strings.HasSuffix(name, "-cmd") || strings.HasSuffix(name, "-pubsub"))
}
