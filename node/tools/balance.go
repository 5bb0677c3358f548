package tools

import (
	"context"
	"io"
	"os"

	"github.com/understudy-db/understudy/node/internal/balance"
)

// Rebalance gives every master of a node's cluster its share of the slots. Weights are by a master's
// address or id, and 1 for the others.
func Rebalance(ctx context.Context, node Target, weights map[string]float64, dryRun bool, out io.Writer) error {
	return balance.Rebalance(ctx, node, balance.Options{Weights: weights, DryRun: dryRun, Out: out, Progress: os.Stderr})
}

// Drain moves all of a master's slots to the other masters.
func Drain(ctx context.Context, master Target, dryRun bool, out io.Writer) error {
	return balance.Drain(ctx, master, balance.Options{DryRun: dryRun, Out: out, Progress: os.Stderr})
}
