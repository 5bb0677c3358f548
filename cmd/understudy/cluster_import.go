package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node/tools"
)

func clusterImportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import --from SOURCE TARGET",
		Short: "Copy a Redis or Valkey cluster that is in use, and follow its writes",
		Long: `Follow every master of a Redis (7.0 or later) or Valkey cluster as a replica, and pass its data
and writes on to an Understudy cluster with any number of shards. SOURCE and TARGET are
HOST:PORT or URLs of one node of each.

The target is read-only meanwhile. Once the lag is small, stop the source's writers and wait
for "Safe to switch". Then Ctrl-C finishes the import, and the target takes writes.
An earlier Ctrl-C finishes as soon as that is safe, and a second one gives up.

The --from- flags are for the source, and the others for the target.`,
		Example: `  understudy cluster import --from old1:6379 db1:6379
  UNDERSTUDY_FROM_AUTH=secret understudy cluster import --from rediss://old1:6380 --from-cacert ca.pem db1:6379`,
		Args: cobra.ExactArgs(1),
	}
	options, flags := tools.ImportOptions{}, command.Flags()
	target := addFillFlags(command, &options.Options)
	from := flags.String("from", "", "a node of the source cluster")
	source := addSourceFlags(command)
	flags.DurationVar(&options.Quiet, "quiet-for", 3*time.Second, "how long the source must have had no write for a switch to be safe")
	flags.DurationVar(&options.Interval, "interval", 2*time.Second, "time between reports of the lag")
	unattended := flags.Bool("finish", false, "finish as soon as it is safe, without Ctrl-C")
	command.RunE = func(command *cobra.Command, arguments []string) (err error) {
		switch {
		case *from == "":
			return errors.New("say which cluster to copy: --from HOST:PORT")
		case options.Quiet <= 0:
			return errors.New("--quiet-for must be more than zero")
		}
		options.Source, err = source.At(*from)
		if err != nil {
			return fmt.Errorf("--from: %w", err)
		}
		if options.Source.Password == "" {
			options.Source.Password = os.Getenv("UNDERSTUDY_FROM_AUTH")
		}
		options.Target, err = target.target(arguments[0])
		if err != nil {
			return err
		}
		ctx, giveUp := context.WithCancel(command.Context())
		defer giveUp()
		options.Finish = finishOnSignal(*unattended, giveUp)
		return tools.Import(ctx, options)
	}
	return command
}

// addFillFlags adds the flags of a command that fills a cluster.
func addFillFlags(command *cobra.Command, options *tools.FillOptions) *connectionFlags {
	flags := command.Flags()
	flags.BoolVar(&options.Replace, "replace", false, "delete all the keys and functions that the target has")
	flags.DurationVar(&options.Patience, "patience", 5*time.Minute, "how long a shard may be out of reach")
	options.Out = os.Stdout
	return addConnectionFlags(command)
}

func addSourceFlags(command *cobra.Command) *tools.Target {
	source, flags := &tools.Target{Host: "127.0.0.1", Port: 6379}, command.Flags()
	flags.StringVar(&source.User, "from-user", "", "ACL user on the source")
	flags.StringVar(&source.Password, "from-pass", "", "password on the source; UNDERSTUDY_FROM_AUTH keeps it out of the process list")
	flags.BoolVar(&source.TLS, "from-tls", false, "connect to the source with TLS")
	flags.StringVar(&source.ServerName, "from-sni", "", "name that the source's certificates must have")
	flags.StringVar(&source.CACert, "from-cacert", "", "file of certificates to trust for the source")
	flags.StringVar(&source.Cert, "from-cert", "", "client certificate for the source")
	flags.StringVar(&source.Key, "from-key", "", "that certificate's private key")
	flags.BoolVar(&source.Insecure, "from-insecure", false, "do not check the source's certificates")
	return source
}

// finishOnSignal returns a channel that the first signal closes, unless it is closed already. The next gives up.
func finishOnSignal(already bool, giveUp func()) <-chan struct{} {
	finish, signals := make(chan struct{}), make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGTERM)
	go func() {
		if !already {
			<-signals
			fmt.Println("Finishing as soon as it is safe. Ctrl-C again gives up.")
		}
		close(finish)
		<-signals
		giveUp()
	}()
	return finish
}
