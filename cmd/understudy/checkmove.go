package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node/tools"
)

func checkMoveCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check-move ADDRESS|FILE",
		Short: "Say whether a Redis or Valkey can move here, and how",
		Long: `Check a Redis or Valkey before moving it to Understudy: its modules and data types, the commands
that it has served, its directives, users and functions. Then print the steps for its case.

ADDRESS is HOST:PORT or a URL; a node of a cluster stands for the whole cluster. FILE is a
config file (with the users and data that it names), an RDB file, an AOF, its manifest, or
a directory that holds these. Nothing is written.

Exit status: 0 it can move, 1 something is in the way, 2 failed, 3 not all could be checked.`,
		Example: `  understudy check-move old:6379
  understudy check-move /etc/valkey/valkey.conf
  understudy check-move /var/lib/redis/dump.rdb --json`,
	}
	connection := addConnectionFlags(command)
	asJSON := command.Flags().Bool("json", false, "print JSON")
	runVerdict(command, func(arguments []string) (exitStatus, error) {
		if len(arguments) != 1 {
			return 0, errors.New("check-move takes one address or file (see 'understudy check-move --help')")
		}
		access, err := connection.target("")
		if err != nil {
			return 0, err
		}
		report, err := tools.CheckMove(command.Context(), arguments[0], access, os.Stderr)
		if err != nil {
			return 0, err
		}
		status := map[string]exitStatus{"blocked": statusNo, "incomplete": statusUnsure}[report.Verdict]
		return status, printReport(report, *asJSON)
	})
	return command
}
