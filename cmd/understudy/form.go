package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node/tools"
)

func formCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "form [--replicas N] HOST:PORT ...",
		Short: "Make a cluster out of empty nodes",
		Long: `Make a cluster out of empty nodes that run with cluster-enabled yes. The first become
masters with equal shares of the slots, and the rest their replicas in turn.

It waits for nodes that are still starting, and changes nothing in a cluster that is in
use, so it is safe to run at every deployment. For all else, use understudy cluster or redis-cli --cluster.`,
		Example: "  understudy form --replicas 1 db1:6379 db2:6379 db3:6379 db4:6379 db5:6379 db6:6379",
		Args:    cobra.MinimumNArgs(1),
	}
	connection, flags := addConnectionFlags(command), command.Flags()
	replicas := flags.Int("replicas", 0, "number of replicas of each master")
	patience := flags.Duration("wait", 2*time.Minute, "how long to wait for the nodes")
	command.RunE = func(command *cobra.Command, addresses []string) error {
		access, err := connection.target("")
		if err != nil {
			return err
		}
		nodes := make([]tools.Target, len(addresses))
		for i, address := range addresses {
			nodes[i], err = access.At(address)
			if err != nil {
				return err
			}
		}
		ctx, cancel := context.WithTimeout(command.Context(), *patience)
		defer cancel()
		return tools.FormCluster(ctx, nodes, *replicas, command.OutOrStdout())
	}
	return command
}
