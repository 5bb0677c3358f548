package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node"
)

func serverCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "server [redis.conf] [--directive value ...] [-]",
		Short: "Run a server",
		Long: `Run a server, with the arguments of redis-server.

Any directive of redis.conf may follow as --directive value, and overrides the file.
A lone - reads directives from standard input. --sentinel runs a sentinel instead.`,
		Example: `  understudy server
  understudy server /etc/redis/redis.conf --loglevel verbose
  understudy server --port 6380 --replicaof 127.0.0.1 6379
  echo 'maxmemory 128mb' | understudy server -`,
		DisableFlagParsing:    true,
		DisableFlagsInUseLine: true,
		RunE:                  runNode(false),
	}
}

func sentinelCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "sentinel sentinel.conf [--directive value ...]",
		Short: "Run a sentinel",
		Long: `Run a sentinel, with the arguments of redis-sentinel.

The sentinel keeps its state in its config file or, if that is not writable, in
sentinel-PORT.state in its dir.`,
		Example: `  echo 'sentinel monitor mymaster 127.0.0.1 6379 2' > sentinel.conf
  understudy sentinel sentinel.conf --port 26379`,
		DisableFlagParsing:    true,
		DisableFlagsInUseLine: true,
		RunE:                  runNode(true),
	}
}

func runNode(sentinel bool) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, arguments []string) error {
		if len(arguments) > 0 {
			switch arguments[0] {
			case "-h", "--help":
				return command.Help()
			case "-v", "--version":
				_, err := fmt.Println(versionLine())
				return err
			}
		}
		return node.Run(arguments, sentinel)
	}
}
