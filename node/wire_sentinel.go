package node

import "errors"

// wireSentinel spawns a sentinel's actors from w.config.SentinelLines, before the gateway.
func wireSentinel(*wiring) error { return errors.New("this build has no sentinel") }
