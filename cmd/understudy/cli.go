package main

import (
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node/tools"
)

func cliCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "cli [flags] [COMMAND [ARGUMENT ...]]",
		Short: "Send a command, or open a prompt",
		Long: `Send one command, run the commands on standard input, or open a prompt.
The flags and the output are redis-cli's. Flags go before the command.

With --sentinel it finds the master, and follows it across failovers. A command whose
reply was lost is reported and never sent twice.`,
		Example: `  understudy cli
  understudy cli -p 6380 GET greeting
  understudy cli --sentinel 127.0.0.1:26379 -r -1 -i 0.5 INCR counter
  understudy cli -x SET photo < photo.jpg`,
	}
	var options tools.CLIOptions
	connection, flags := addConnectionFlags(command), command.Flags()
	flags.SetInterspersed(false)
	flags.Bool("help", false, "help for cli")
	flags.StringVarP(&connection.Host, "host", "h", connection.Host, "node's host")
	flags.IntVarP(&connection.Port, "port", "p", connection.Port, "node's port")
	flags.StringVarP(&connection.Socket, "socket", "s", "", "node's Unix socket")
	url := flags.StringP("url", "u", "", "redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], or rediss:// for TLS")
	flags.IntVarP(&connection.Database, "db", "n", 0, "database number")
	flags.BoolVarP(&connection.RESP3, "resp3", "3", false, "speak RESP3")
	resp2 := flags.BoolP("resp2", "2", false, "speak RESP2, even with --json")
	sentinels := flags.StringSlice("sentinel", nil, "find the master through these sentinels (HOST:PORT or URL, with commas between)")
	flags.StringVar(&options.MasterName, "name", "mymaster", "master's name, with --sentinel")
	// Scripts written for redis-cli expect to see redirections unless they pass -c.
	namedRedisCLI := slices.Contains(impliedCommand(os.Args[0]), "cli")
	flags.BoolVarP(&options.FollowRedirects, "follow", "c", !namedRedisCLI, "follow a cluster's MOVED and ASK")
	flags.IntVarP(&options.Repeat, "repeat", "r", 1, "run the command this many times; -1 is for ever")
	seconds := flags.Float64P("interval", "i", 0, "seconds between repeats")
	flags.BoolVarP(&options.LastFromInput, "stdin", "x", false, "read the last argument from standard input")
	flags.BoolVarP(&options.FailOnError, "fail", "e", false, "exit with status 1 at an error reply")
	flags.StringVar(&options.Script, "eval", "", "run a Lua file, given KEY ... , ARGUMENT ...")
	flags.BoolVar(&options.Scan, "scan", false, "list keys")
	flags.StringVar(&options.Pattern, "pattern", "*", "keys to list with --scan")
	flags.BoolVar(&options.Pipe, "pipe", false, "send standard input as it is, and count the replies")
	formats := map[string]*bool{
		"raw":   flags.Bool("raw", false, "print replies bare, as when output is not a terminal"),
		"human": flags.Bool("no-raw", false, "print replies with types and quotes, as on a terminal"),
		"csv":   flags.Bool("csv", false, "print replies as CSV"),
		"json":  flags.Bool("json", false, "print replies as JSON, and speak RESP3"),
	}
	flags.Bool("no-auth-warning", false, "accepted for redis-cli's sake; there is no warning")
	command.MarkFlagsMutuallyExclusive("raw", "no-raw", "csv", "json")
	command.MarkFlagsMutuallyExclusive("scan", "pipe", "eval")

	command.RunE = func(command *cobra.Command, arguments []string) (err error) {
		options.Command, options.Interval = arguments, time.Duration(*seconds*float64(time.Second))
		for format, chosen := range formats {
			if *chosen {
				options.Format = format
			}
		}
		connection.RESP3 = (connection.RESP3 || options.Format == "json") && !*resp2
		options.Target, err = connection.target(*url)
		if err != nil {
			return err
		}
		options.Sentinels, err = sentinelTargets(options.Target, *sentinels)
		if err != nil {
			return err
		}
		return tools.CLI(command.Context(), options)
	}
	return command
}

// sentinelTargets share the master's TLS settings. A sentinel's own password goes in its URL.
func sentinelTargets(master tools.Target, addresses []string) ([]tools.Target, error) {
	master.Port, master.User, master.Password, master.Database, master.RESP3 = 26379, "", "", 0, false
	var sentinels []tools.Target
	for _, address := range addresses {
		sentinel, err := master.At(address)
		if err != nil {
			return nil, err
		}
		sentinels = append(sentinels, sentinel)
	}
	return sentinels, nil
}
