package config_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

// A named pipe in the place of a file stalls whoever reads it, as a hung disk would.
func TestClientsAreAnsweredWhileAFileIsStalled(t *testing.T) {
	for directive, command := range map[string][]string{"include": {"CONFIG", "REWRITE"}, "aclfile": {"ACL", "LOAD"}} {
		t.Run(directive, func(t *testing.T) {
			check := func(err error) {
				t.Helper()
				if err != nil {
					t.Fatal(err)
				}
			}
			path := filepath.Join(t.TempDir(), "stalled")
			check(os.WriteFile(path, nil, 0o600))
			server := harness.Start(t, directive+" "+path)
			check(os.Remove(path))
			check(syscall.Mkfifo(path, 0o600))

			replied := make(chan string)
			go func() {
				reply, _ := harness.Try(server.Addr, command...)
				replied <- harness.Show(reply)
			}()
			var pipe *os.File
			harness.Eventually(t, "the server to open the file", func() bool {
				pipe, _ = os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
				return pipe != nil
			})
			other := server.Client()
			other.Expect("OK", "SET", "k", "v")
			other.Expect("v", "GET", "k")
			check(pipe.Close())
			reply := <-replied
			if reply != "OK" {
				t.Errorf("%v: got %s", command, reply)
			}
		})
	}
}
