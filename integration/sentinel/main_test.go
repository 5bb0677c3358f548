// Package sentinel_test drives sentinels as processes, beside our servers and Redis's.
package sentinel_test

import (
	"flag"
	"testing"
)

// These tests spend their time waiting for timeouts, so more of them can run at once than there are cores.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	m.Run()
}
