package main

import (
	"fmt"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node/tools"
)

const dryRunUsage = "print the moves, and change nothing"

func clusterRebalanceCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "rebalance [HOST:PORT]",
		Short: "Share the slots out evenly among the masters",
		Long: `Share the slots out evenly among the masters of a node's cluster, those without slots
included. The slots move atomically, while they are served.

It is safe to interrupt. Running it again finishes the work.`,
		Example: "  understudy cluster rebalance --dry-run db1:6379\n  understudy cluster rebalance --weight db4:6379=2 db1:6379",
		Args:    cobra.MaximumNArgs(1),
	}
	connection, flags := addConnectionFlags(command), command.Flags()
	dryRun := flags.Bool("dry-run", false, dryRunUsage)
	pairs := flags.StringArray("weight", nil, "a master's share as `NODE=WEIGHT`, by its address or id; the others have 1")
	command.RunE = func(command *cobra.Command, addresses []string) error {
		node, err := connection.target(strings.Join(addresses, ""))
		if err != nil {
			return err
		}
		weights, err := parseWeights(*pairs)
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		return tools.Rebalance(ctx, node, weights, *dryRun, command.OutOrStdout())
	}
	return command
}

func parseWeights(pairs []string) (map[string]float64, error) {
	const heaviest = 1e6
	weights := map[string]float64{}
	for _, pair := range pairs {
		node, number, _ := strings.Cut(pair, "=")
		weight, err := strconv.ParseFloat(number, 64)
		inRange := weight >= 0 && weight <= heaviest
		if err != nil || !inRange {
			return nil, fmt.Errorf("--weight takes NODE=WEIGHT with a weight from 0 to a million, not %q", pair)
		}
		weights[node] = weight
	}
	return weights, nil
}

func clusterDrainCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "drain HOST:PORT",
		Short: "Move all of a master's slots to the other masters",
		Long: `Move all of a master's slots to the other masters that have slots, so that its shard can
be taken out. The slots move atomically, while they are served.

It is safe to interrupt. Running it again finishes the work.`,
		Example: "  understudy cluster drain --dry-run db4:6379",
		Args:    cobra.ExactArgs(1),
	}
	connection := addConnectionFlags(command)
	dryRun := command.Flags().Bool("dry-run", false, dryRunUsage)
	command.RunE = func(command *cobra.Command, addresses []string) error {
		master, err := connection.target(addresses[0])
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(command.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		return tools.Drain(ctx, master, *dryRun, command.OutOrStdout())
	}
	return command
}
