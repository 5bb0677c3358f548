// Package tools connects the understudy command to the code behind its subcommands. It exists only
// because cmd/ cannot import node/internal: use the command, or package node, instead.
package tools

import (
	"context"
	"io"

	"github.com/understudy-db/understudy/node/internal/cli"
	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/launcher"
	"github.com/understudy-db/understudy/node/internal/status"
	"github.com/understudy-db/understudy/node/internal/treeview"
)

type (
	// Target says where a node is and how to be let in.
	Target = dial.Target
	// UpOptions are the flags of "understudy up".
	UpOptions = launcher.Options
	// TreeOptions are the flags of "understudy tree".
	TreeOptions = treeview.Options
	// StatusOptions are the flags of "understudy status".
	StatusOptions = status.Options
	// CLIOptions are the flags of "understudy cli".
	CLIOptions = cli.Options
)

// DefaultUpOptions returns the options of a group started with no flags.
func DefaultUpOptions() UpOptions { return launcher.Defaults() }

// SavedUpOptions returns the options that a directory's group last ran with, or else the defaults.
func SavedUpOptions(dir string) (UpOptions, error) { return launcher.Saved(dir) }

// Up runs a group until the context ends. If hurry closes while it stops, what is left is killed.
func Up(ctx context.Context, hurry <-chan struct{}, options UpOptions, out io.Writer) error {
	return launcher.Run(ctx, hurry, options, out)
}

// Tree prints a node's actor tree.
func Tree(ctx context.Context, options TreeOptions, out io.Writer) error {
	return treeview.Run(ctx, options, out)
}

// Status surveys a group once.
func Status(ctx context.Context, options StatusOptions) *status.Report {
	surveyor := status.NewSurveyor(options)
	defer surveyor.Close()
	return surveyor.Survey(ctx)
}

// CLI runs the client on the process's standard streams.
func CLI(ctx context.Context, options CLIOptions) error { return cli.Run(ctx, options) }
