package harness

import (
	"os"
	"runtime"
	"testing"
)

// transportLines makes every server of ours use the transport in UNDERSTUDY_TRANSPORT.
func transportLines(options Options) []string {
	transport := os.Getenv("UNDERSTUDY_TRANSPORT")
	if transport == "" || options.Oracle || options.Peer != "" || options.Binary != "" {
		return nil
	}
	return []string{"gateway-transport " + transport}
}

// RequireTransport skips the test, in CI too, where the kernel lacks a transport or forbids it.
func RequireTransport(t testing.TB, transport string) {
	t.Helper()
	switch {
	case transport == "net":
	case runtime.GOOS != "linux":
		skip(t, transport+": it needs Linux")
	case transport == "io_uring" && Start(t, "gateway-transport auto").Info("server")["multiplexing_api"] != transport:
		skip(t, "io_uring: the server does not choose it on this machine")
	}
}
