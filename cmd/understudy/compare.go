package main

import (
	"errors"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node/tools"
)

func compareCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "compare A B",
		Short: "Show that two servers or clusters hold the same data",
		Long: `Compare the keys of two live servers, in all databases, and list those that differ: in type,
value, expiry, field expiry or a stream's groups. Function libraries are compared too.

A and B are HOST:PORT or URLs, of Understudy, Redis or Valkey. A node of a cluster stands for
the whole cluster. Nothing is written. Keys that differ are read again for a while, so
a master may be compared with its replica under writes.

Exit status: 0 the same, 1 different, 2 failed, 3 the same but for what could not be compared.`,
		Example: `  understudy compare old:6379 new:6379
  understudy compare rediss://reader:secret@old:6380 new:6379 --cacert ca.pem
  understudy compare old:6379 new:6379 --pattern 'cart:*' --json`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	options := tools.CompareOptions{Progress: os.Stderr}
	connection, flags := addConnectionFlags(command), command.Flags()
	userB := flags.String("user-b", "", "ACL user on B, if not A's")
	passwordB := flags.String("pass-b", "", "password on B, if not A's; or set UNDERSTUDY_B_AUTH")
	flags.IntVarP(&connection.Database, "db", "n", 0, "compare only this database; URLs may name one for each side")
	flags.StringVar(&options.Pattern, "pattern", "", "compare only the keys that match")
	flags.BoolVar(&options.OneNode, "one-node", false, "take a node of a cluster by itself")
	flags.BoolVar(&options.SkipFunctions, "skip-functions", false, "leave function libraries out")
	flags.DurationVar(&options.Settle, "settle", 3*time.Second, "how long to read a key again that differs")
	flags.DurationVar(&options.ExpiryTolerance, "expiry-tolerance", time.Second, "how far apart two expiry times may be")
	flags.DurationVar(&options.Timeout, "timeout", 30*time.Second, "how long to wait for each reply")
	flags.IntVar(&options.MaxListed, "limit", 100, "how many keys to list; 0 for all")
	asJSON := flags.Bool("json", false, "print JSON")

	runVerdict(command, func(arguments []string) (status exitStatus, err error) {
		if len(arguments) != 2 {
			return 0, errors.New("compare takes two addresses (see 'understudy compare --help')")
		}
		if options.Timeout <= 0 || options.Settle < 0 || options.ExpiryTolerance < 0 || options.MaxListed < 0 || connection.Database < 0 {
			return 0, errors.New("--timeout must be more than zero, and no other number may be less")
		}
		shared, err := connection.target("")
		if err != nil {
			return 0, err
		}
		options.A, err = shared.At(arguments[0])
		if err != nil {
			return 0, err
		}
		password, inEnvironment := os.LookupEnv("UNDERSTUDY_B_AUTH")
		if flags.Changed("pass-b") {
			password = *passwordB
		}
		if inEnvironment || flags.Changed("pass-b") {
			shared.Password = password
		}
		if flags.Changed("user-b") {
			shared.User = *userB
		}
		options.B, err = shared.At(arguments[1])
		if err != nil {
			return 0, err
		}
		options.OneDatabase = flags.Changed("db") || options.A.Database != 0 || options.B.Database != 0
		report, err := tools.Compare(command.Context(), options)
		if err != nil {
			return 0, err
		}
		status = map[string]exitStatus{"different": statusNo, "incomplete": statusUnsure}[string(report.Verdict)]
		return status, printReport(report, *asJSON)
	})
	return command
}
