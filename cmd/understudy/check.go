package main

import (
	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/actors/aof"
	"github.com/understudy-db/understudy/actors/snapshot"
)

// checkCommands are the tools that work on data files: check-aof and check-rdb.
func checkCommands() []*cobra.Command { return []*cobra.Command{checkAOFCommand(), checkRDBCommand()} }

func checkAOFCommand() *cobra.Command {
	var checker aof.Checker
	command := &cobra.Command{
		Use:   "check-aof [--fix | --truncate-to-timestamp TIME] MANIFEST|FILE",
		Short: "Verify an append-only file, or cut it short",
		Long: `Verifies the format and checksums of an AOF, given its manifest or one file.
Stop the server before cutting. A file is copied whole before it is cut.`,
		Example: "  understudy check-aof --fix appendonlydir/appendonly.aof.manifest",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, arguments []string) error {
			checker.In, checker.Out = command.InOrStdin(), command.OutOrStdout()
			return failUnless(checker.Check(arguments[0]))
		},
	}
	command.Flags().BoolVar(&checker.Fix, "fix", false, "cut off the first damage and all behind it, after asking")
	command.Flags().Int64Var(&checker.Until, "truncate-to-timestamp", 0, "cut off what was written after this Unix `time` (needs aof-timestamp-enabled)")
	command.MarkFlagsMutuallyExclusive("fix", "truncate-to-timestamp")
	return command
}

func checkRDBCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "check-rdb FILE",
		Short:   "Verify an RDB file",
		Example: "  understudy check-rdb dump.rdb",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, arguments []string) error {
			return failUnless(snapshot.Check(arguments[0], command.OutOrStdout()))
		},
	}
}

func failUnless(valid bool) error {
	if !valid {
		return exitStatus(1)
	}
	return nil
}
