package main

import (
	"errors"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/understudy-db/understudy/node/tools"
)

func treeCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "tree [HOST:PORT | URL]",
		Short: "Print a node's live actor tree",
		Long: `Print the actors of a server or sentinel: state, mailbox depth, messages handled,
mean handling time, restarts and last failure. It answers even when the keyspace is stuck.`,
		Example: `  understudy tree 127.0.0.1:6379
  understudy tree 127.0.0.1:26379 --watch
  understudy tree rediss://admin:secret@db.example.com:6380 --json`,
		Args:              cobra.MaximumNArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := addConnectionFlags(command)
	asJSON := command.Flags().Bool("json", false, "print JSON; with --watch, one line for each reading")
	watch := command.Flags().BoolP("watch", "w", false, "keep printing, with message rates and the share of time spent busy")
	interval := command.Flags().Duration("interval", time.Second, "time between readings with --watch")
	command.RunE = func(command *cobra.Command, arguments []string) error {
		target, err := connection.target(strings.Join(arguments, ""))
		if err != nil {
			return err
		}
		options := tools.TreeOptions{Target: target, JSON: *asJSON}
		if *watch {
			if *interval <= 0 {
				return errors.New("--interval must be more than zero")
			}
			options.Interval, options.Redraw = *interval, term.IsTerminal(int(os.Stdout.Fd()))
		}
		return tools.Tree(command.Context(), options, os.Stdout)
	}
	return command
}
