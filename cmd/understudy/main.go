// Command understudy is a Redis-compatible server, its sentinel and their tools.
package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/proto/version"
)

// exitStatus is an error that has been reported already. It only sets the exit status.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func main() {
	// A container's command follows the image's entry point: "understudy valkey-server --port 7000".
	if len(os.Args) > 1 && len(impliedCommand(os.Args[1])) > 0 {
		os.Args = os.Args[1:]
	}
	root := rootCommand()
	root.SetArgs(append(impliedCommand(os.Args[0]), os.Args[1:]...))
	err := root.Execute()
	status, ok := errors.AsType[exitStatus](err)
	if ok {
		os.Exit(int(status))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "understudy:", err)
		os.Exit(1)
	}
}

// impliedCommand lets a link to this program take the place of one of Redis's or Valkey's.
func impliedCommand(program string) []string {
	name := filepath.Base(program)
	for _, command := range []string{"server", "sentinel", "check-aof", "check-rdb", "cli"} {
		if strings.HasPrefix(name, "redis-"+command) || strings.HasPrefix(name, "valkey-"+command) {
			return []string{command}
		}
	}
	return []string{}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "understudy",
		Short: "A Redis-compatible server, sentinel and tools",
		Long: `Understudy is a Redis-compatible server, its sentinel and their tools.

Through a link named redis-server, redis-sentinel, redis-cli, redis-check-aof or
redis-check-rdb, or the same with valkey-, it takes that program's arguments.`,
		Example: `  understudy up                       # a master, two replicas and three sentinels
  understudy server redis.conf        # one server
  understudy cli SET greeting hello
  understudy status 127.0.0.1:6379    # the health of its whole group
  understudy tree 127.0.0.1:6379`,
		Version:       versionLine(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w (see '%s --help')", err, command.CommandPath())
	})
	root.AddCommand(upCommand(), serverCommand(), sentinelCommand(), joinCommand(), formCommand(), cliCommand(), statusCommand(), treeCommand())
	root.AddCommand(clusterCommand())
	root.AddCommand(checkCommands()...)
	root.AddCommand(backupCommands()...)
	root.AddCommand(rescueCommand(), checkMoveCommand(), compareCommand())
	return root
}

// versionLine has the shape of redis-server's, whose third word scripts read.
func versionLine() string {
	return fmt.Sprintf("Understudy server v=%s sha=00000000:0 malloc=go bits=%d build=%s understudy=%s",
		version.Redis, strconv.IntSize, runtime.Version(), version.Understudy)
}
