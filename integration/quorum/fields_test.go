package quorum_test

import (
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

func TestFieldsExpireOnTheMastersWordAlone(t *testing.T) {
	t.Parallel()
	master, first, second := startGroup(t)
	master.Do("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	master.Do("HSETEX", "h", "PXAT", "4102444800000", "FIELDS", "1", "kept", "1")
	master.Do("HSETEX", "h", "PX", "1", "FIELDS", "1", "gone", "1")
	answers := func(server *harness.Server, want string, command ...string) {
		harness.Eventually(t, server.Addr+" to answer "+want, func() bool {
			reply, _ := harness.Try(server.Addr, command...)
			return harness.Show(reply) == want
		})
	}
	for _, server := range []*harness.Server{master, first, second} {
		answers(server, "2", "HLEN", "h")
		answers(server, "[kept]", "HKEYS", "h")
	}
	master.Do("DEBUG", "SET-ACTIVE-EXPIRE", "1")
	for _, server := range []*harness.Server{master, first, second} {
		answers(server, "1", "HLEN", "h")
		answers(server, "[4102444800000]", "HPEXPIRETIME", "h", "FIELDS", "1", "kept")
	}
}
