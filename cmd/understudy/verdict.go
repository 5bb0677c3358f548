package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

// The exit statuses of a tool that answers a question, beside 0 for yes. The first two are those of diff.
const (
	statusNo exitStatus = iota + 1
	statusFailed
	statusUnsure
)

// runVerdict makes run the command's work, and keeps every failure, a bad flag included, from reading as a no.
func runVerdict(command *cobra.Command, run func(arguments []string) (exitStatus, error)) {
	fail := func(err error) error {
		fmt.Fprintln(os.Stderr, "understudy:", err)
		return statusFailed
	}
	command.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fail(command.Root().FlagErrorFunc()(command, err))
	})
	command.RunE = func(_ *cobra.Command, arguments []string) error {
		status, err := run(arguments)
		if err != nil {
			return fail(err)
		}
		if status != 0 {
			return status
		}
		return nil
	}
}

func printReport(report interface{ Text() string }, asJSON bool) error {
	if !asJSON {
		_, err := fmt.Print(report.Text())
		return err
	}
	encoder := json.NewEncoder(os.Stdout)
	encoder.SetIndent("", "  ")
	return encoder.Encode(report)
}
