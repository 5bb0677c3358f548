package cluster_test

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// takeFirstSlot has the second master claim a slot of the first without its keys. It returns what
// "rescue show" then says on the first, and the rescue's file.
func (c cluster) takeFirstSlot(t *testing.T) (shown, file string) {
	t.Helper()
	loser, taker := c[0], c[1]
	taker.Do("CLUSTER", "SETSLOT", firstSlot, "NODE", id(taker))
	harness.Eventually(t, "the keys to be deleted", func() bool {
		count, err := harness.Try(loser.Addr, "CLUSTER", "COUNTKEYSINSLOT", firstSlot)
		return err == nil && count.Int == 0
	})
	loser.WaitForInfo("rescue_files", "1")
	shown = succeed(t, harness.Binary(t), "rescue", "show", "latest", "--dir", loser.Dir)
	mustContain(t, shown, "The master "+taker.Addr+" took the slots "+firstSlot+" ")
	return shown, filepath.Join(loser.Dir, "rescue", loser.Info()["rescue_last_file"])
}

func replay(t *testing.T, file string, on *harness.Server) (output string) {
	t.Helper()
	commands, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	output, _ = harness.RunWithInput(t, string(commands), harness.Binary(t), "cli", "-p", strconv.Itoa(on.Port), "--pipe")
	return output
}

func TestTheKeysOfATakenSlotAreRescued(t *testing.T) {
	t.Parallel()
	for name, config := range map[string][]string{"async": {"appendonly yes", "repl-diskless-sync-delay 0"}, "quorum": withQuorum} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := form(t, 2, 2, config...)
			c[0].Do("SET", tagged("string"), "text", "PXAT", "4102444800000")
			c[0].Do("RPUSH", tagged("list"), "a", "b")
			c[0].Do("SET", tagged("rewritten"), "old")
			c[0].Do("SET", "b", "in another slot")
			shown, file := c.takeFirstSlot(t)
			mustContain(t, shown, "holds 3 keys")

			c[1].Do("SET", tagged("rewritten"), "new")
			mustContain(t, replay(t, file, c[1]), "errors: 1,")
			taker := c[1].Client()
			taker.Expect("4102444800000", "PEXPIRETIME", tagged("string"))
			taker.Expect("b", "LINDEX", tagged("list"), "1")
			taker.Expect("new", "GET", tagged("rewritten"))
			c[0].Client().Expect("1", "DBSIZE")
		})
	}
}

func TestTheKeysOfALargeTakenSlotAreRescued(t *testing.T) {
	t.Parallel()
	c := form(t, 2, 0, "appendonly yes")
	c[0].Do("SETRANGE", firstKey, "5000000", "end")
	fillSlot(c[0].Client())
	digest := c[0].Do("DEBUG", "DIGEST").Text
	c[0].Do("SET", "b", "in another slot")
	shown, file := c.takeFirstSlot(t)
	mustContain(t, shown, "holds 7 keys")
	mustContain(t, replay(t, file, c[1]), "errors: 0,")
	c[1].Client().Expect(digest, "DEBUG", "DIGEST")
}
