package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node/tools"
)

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status [HOST:PORT | URL ...]",
		Short: "Print the health of a whole group or cluster",
		Long: `Find a group or cluster from any of its servers or sentinels, and print its roles, offsets and
lag, persistence and backups, what each sentinel believes, and what is wrong or risky.
Where an operator must act, it prints the command. Give several addresses for members that
have lost sight of one another.

The exit status is 1 if there is a problem. Warnings count only with --strict.`,
		Example: `  understudy status 127.0.0.1:26379
  understudy status redis://:secret@db.example.com:6379 --strict
  understudy status 6379 --json | jq -r '.groups[0].master'`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	var options tools.StatusOptions
	connection, flags := addConnectionFlags(command), command.Flags()
	asJSON := flags.Bool("json", false, "print JSON")
	strict := flags.Bool("strict", false, "exit with 1 for a warning too")
	flags.DurationVar(&options.Timeout, "timeout", 3*time.Second, "how long to wait for each connection and reply")
	flags.StringVar(&options.Sentinel.User, "sentinel-user", "", "ACL user on the sentinels, if not the servers'")
	flags.StringVar(&options.Sentinel.Password, "sentinel-pass", "", "password on the sentinels, if not the servers'; or set UNDERSTUDY_SENTINEL_AUTH")
	command.RunE = func(command *cobra.Command, arguments []string) error {
		target, err := connection.target(strings.Join(arguments[:min(1, len(arguments))], ""))
		if err != nil {
			return err
		}
		if options.Timeout <= 0 {
			return errors.New("--timeout must be more than zero")
		}
		options.Seeds = []tools.Target{target}
		for _, address := range arguments[min(1, len(arguments)):] {
			other, err := target.At(address)
			if err != nil {
				return err
			}
			options.Seeds = append(options.Seeds, other)
		}
		options.Sentinel.Password = cmp.Or(options.Sentinel.Password, os.Getenv("UNDERSTUDY_SENTINEL_AUTH"))
		report := tools.Status(command.Context(), options)
		err = printReport(report, *asJSON)
		if report.Denied() {
			fmt.Fprintln(os.Stderr, "Give the password in REDISCLI_AUTH, with --askpass or with --pass.")
		}
		if err == nil && (!report.Healthy || *strict && len(report.Findings) > 0) {
			return exitStatus(1)
		}
		return err
	}
	return command
}
