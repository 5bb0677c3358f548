package main

import (
	"cmp"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/actors/rescue"
	"github.com/understudy-db/understudy/proto/conf"
)

func rescueCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "rescue",
		Short: "Read the writes that a server kept when it gave way to a master that lacked them",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(rescueListCommand(), rescueShowCommand())
	return command
}

func rescueListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "list [DIR]",
		Short:   "List the rescues in a data directory",
		Example: "  understudy rescue list --dir /var/lib/understudy\n  understudy rescue list --config redis.conf",
		Args:    cobra.MaximumNArgs(1),
	}
	dataDir := addDataDirFlags(command)
	command.RunE = func(command *cobra.Command, arguments []string) error {
		dir, err := dataDir()
		if err != nil {
			return err
		}
		return rescue.List(command.OutOrStdout(), cmp.Or(strings.Join(arguments, ""), dir))
	}
	return command
}

func rescueShowCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "show [NAME | latest]",
		Short:   "Print a rescue, and the command that replays or loads it",
		Example: "  understudy rescue show latest --dir /var/lib/understudy",
		Args:    cobra.MaximumNArgs(1),
	}
	dataDir := addDataDirFlags(command)
	limit := command.Flags().Int("limit", 50, "commands or keys to print; 0 prints all, with long values in full")
	command.RunE = func(command *cobra.Command, arguments []string) error {
		if *limit < 0 {
			return errors.New("--limit cannot be negative")
		}
		dir, err := dataDir()
		if err != nil {
			return err
		}
		return rescue.Show(command.OutOrStdout(), dir, cmp.Or(strings.Join(arguments, ""), "latest"), *limit)
	}
	return command
}

// addDataDirFlags returns what finds the data directory once the flags are parsed.
func addDataDirFlags(command *cobra.Command) func() (string, error) {
	dir := command.Flags().String("dir", ".", "the server's data directory")
	file := command.Flags().String("config", "", "the server's config `file`, which names that directory")
	command.MarkFlagsMutuallyExclusive("dir", "config")
	return func() (string, error) {
		if *file == "" {
			return *dir, nil
		}
		config, err := conf.Load(conf.Source{File: *file})
		if err != nil {
			return "", err
		}
		return config.Settings.Process.Dir, nil
	}
}
