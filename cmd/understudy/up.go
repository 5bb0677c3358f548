package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/understudy-db/understudy/node/tools"
)

func upCommand() *cobra.Command {
	options := tools.DefaultUpOptions()
	command := &cobra.Command{
		Use:   "up",
		Short: "Run a master, replicas and sentinels, or a cluster, on this machine",
		Long: `Run a master, its replicas and their sentinels as separate processes on loopback,
with the AOF on, and show failovers as they happen. A node that dies is started again.
With --cluster, run three masters that share the keys, with a replica each,
or with two under --durability quorum.

Run on the same directory, it resumes with the same data, master and flags.`,
		Example: `  understudy up
  understudy up --dir /tmp/demo --port 7000 --sentinel-port 27000 --replicas 1
  understudy up --cluster
  understudy up --cluster --durability quorum`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) (err error) {
			// The flags that were given override those that the directory remembers.
			given := map[string]string{}
			command.Flags().Visit(func(flag *pflag.Flag) { given[flag.Name] = flag.Value.String() })
			options, err = tools.SavedUpOptions(options.Dir)
			if err != nil {
				return err
			}
			if given["cluster"] == "true" && !options.Cluster {
				options.Replicas = 1
				if given["durability"] == "quorum" {
					options.Replicas = 2
				}
			}
			for name, value := range given {
				err := command.Flags().Set(name, value)
				if err != nil {
					return err
				}
			}
			for name, forCluster := range map[string]bool{"masters": true, "sentinels": false, "sentinel-port": false, "name": false} {
				_, set := given[name]
				if set && forCluster && !options.Cluster {
					return fmt.Errorf("--%s needs --cluster", name)
				} else if set && !forCluster && options.Cluster {
					return fmt.Errorf("--%s does not go with --cluster, which has no sentinels", name)
				}
			}
			ctx, hurry := untilSignalled(command.Context())
			return tools.Up(ctx, hurry, options, os.Stdout)
		},
	}
	flags := command.Flags()
	flags.StringVar(&options.Dir, "dir", options.Dir, "directory for every node's config, data and log")
	flags.IntVar(&options.Port, "port", options.Port, "first server's port; the others count upward")
	flags.IntVar(&options.SentinelPort, "sentinel-port", options.SentinelPort, "first sentinel's port; the others count upward")
	flags.IntVar(&options.AdminPort, "admin-port", options.AdminPort, "port of the live page; the nodes' admin ports count upward from it, and 0 turns all off")
	flags.IntVar(&options.Replicas, "replicas", options.Replicas, "number of replicas; with --cluster, of each master, and unless given 1, or 2 under quorum")
	flags.BoolVar(&options.Cluster, "cluster", false, "run a cluster, which shards the data and needs no sentinels")
	flags.IntVar(&options.Masters, "masters", options.Masters, "number of masters in a cluster")
	flags.IntVar(&options.Sentinels, "sentinels", options.Sentinels, "number of sentinels")
	flags.StringVar(&options.Name, "name", options.Name, "name by which the sentinels know the master")
	flags.DurationVar(&options.DownAfter, "down-after", options.DownAfter, "silence after which a node counts as down")
	flags.StringVar(&options.Durability, "durability", options.Durability, "async, or quorum so that no failover loses an acknowledged write")
	return command
}

// untilSignalled ends the context at the first signal, and closes the channel at a later Ctrl-C.
func untilSignalled(parent context.Context) (context.Context, <-chan struct{}) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM, syscall.SIGPIPE)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	ctx, cancel := context.WithCancel(parent)
	hurry := make(chan struct{})
	go func() {
		<-signals
		cancel()
		for received := range signals {
			if received == syscall.SIGINT {
				close(hurry)
				return
			}
		}
	}()
	return ctx, hurry
}
