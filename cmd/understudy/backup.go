package main

import (
	"cmp"
	"errors"
	"fmt"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/node/tools"
	"github.com/understudy-db/understudy/proto/conf"
)

// backupCommands are backup and restore.
func backupCommands() []*cobra.Command {
	command := &cobra.Command{
		Use:   "backup",
		Short: "Take, list, search and verify backups",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(backupNowCommand(), backupListCommand(), backupSearchCommand(), backupVerifyCommand())
	return []*cobra.Command{command, restoreCommand()}
}

func backupNowCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "now [HOST:PORT | URL]",
		Short:   "Have a server take a backup, and print its name",
		Long:    "Have a server take a backup, and print its name once it is verified and in the bucket, if there is one.",
		Example: "  understudy backup now 127.0.0.1:6379",
		Args:    cobra.MaximumNArgs(1),
	}
	connection := addConnectionFlags(command)
	command.RunE = func(command *cobra.Command, arguments []string) error {
		target, err := connection.target(strings.Join(arguments, ""))
		if err != nil {
			return err
		}
		name, err := tools.BackupNow(command.Context(), target)
		if err == nil {
			_, err = fmt.Fprintln(command.OutOrStdout(), name)
		}
		return err
	}
	return command
}

func backupListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "list",
		Short: "List the backups in a directory or bucket",
		Example: `  understudy backup list --backup-dir /var/backups/understudy
  understudy backup list --config redis.conf --from-bucket`,
		Args: cobra.NoArgs,
	}
	place := addArchiveFlags(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		tool, err := place.tool(command)
		if err != nil {
			return err
		}
		return tool.List(command.Context())
	}
	return command
}

func backupSearchCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "search [COMMAND...]",
		Short: "Find archived writes, and the --to that stops just before each",
		Long: `Print the archived writes that match, oldest first, each with the --to that has a restore
stop just before it, or before its transaction or script. Writes are archived as their effects:
EXPIRE as PEXPIREAT, SPOP as SREM, a script as the commands that it ran.`,
		Example: `  understudy backup search --config redis.conf flushall flushdb
  understudy backup search --config redis.conf del unlink --key 'order:*' --since -2h`,
	}
	place, flags := addArchiveFlags(command), command.Flags()
	var query backup.Query
	flags.StringSliceVar(&query.Commands, "command", nil, "only commands of this `name`, as the arguments say too")
	flags.StringVar(&query.Key, "key", "", "only writes to a key that matches this `pattern`")
	flags.StringVar(&query.Since, "since", "", "only writes from this `time` on")
	flags.StringVar(&query.Until, "until", "", "only writes up to this `time`")
	flags.IntVar(&query.Limit, "limit", 1000, "stop after this many writes; 0 for no limit")
	command.RunE = func(command *cobra.Command, arguments []string) error {
		tool, err := place.tool(command)
		if err != nil {
			return err
		}
		query.Commands = append(query.Commands, arguments...)
		return tool.Search(command.Context(), query)
	}
	return command
}

func backupVerifyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "verify [NAME | latest]",
		Short:   "Read backups and their logs, and check every checksum",
		Long:    "Read one backup, or all, and their logs, and check every checksum. The exit status is 0 if all are sound.",
		Example: "  understudy backup verify --config redis.conf",
		Args:    cobra.MaximumNArgs(1),
	}
	place := addArchiveFlags(command)
	command.RunE = func(command *cobra.Command, arguments []string) error {
		tool, err := place.tool(command)
		if err != nil {
			return err
		}
		return tool.Verify(command.Context(), strings.Join(arguments, ""))
	}
	return command
}

func restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore --to TIME|NAME|latest",
		Short: "Restore a data directory from backups",
		Long: `Put the data as of a time, or of one backup, into a data directory that no server is using.
A server starts from it with appendonly on or off. The data files that were there are kept
under other names.

TIME is 2026-01-31T14:05:00.250Z, '2026-01-31 14:05:00' in the local zone, a time from the
server's log, a Unix time, or -5m. The second or millisecond that it names is restored too.
'backup search' prints a --to that stops just before one write.`,
		Example: `  understudy restore --config redis.conf --to latest
  understudy restore --backup-dir /var/backups/understudy --dir /tmp/before --to 2026-01-31T14:04:59Z
  understudy restore --s3-endpoint s3.example.com --s3-bucket backups --dir /var/lib/understudy --to latest`,
		Args: cobra.NoArgs,
	}
	place := addArchiveFlags(command)
	when := command.Flags().String("to", "", "a `time`, a backup's name, or latest")
	dir := command.Flags().String("dir", "", "data directory to restore into, instead of the config file's")
	command.MarkFlagsOneRequired("dir", "config")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *when == "" {
			return errors.New("say what to restore: --to TIME, a backup's name, or latest")
		}
		tool, err := place.tool(command)
		if err != nil {
			return err
		}
		if *dir != "" {
			tool.Settings.Process.Dir, err = directoryFlag("--dir", *dir)
			if err != nil {
				return err
			}
		}
		ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGINT, syscall.SIGTERM)
		defer stop()
		return tools.Restore(ctx, tool, *when)
	}
	return command
}

// archiveFlags say where backups are. Credentials have none, since anybody can read a command line.
type archiveFlags struct {
	config, dir, source              string
	endpoint, bucket, prefix, region string
	credentials, addressing          string
	fromBucket                       bool
}

func addArchiveFlags(command *cobra.Command) *archiveFlags {
	a, flags := &archiveFlags{}, command.Flags()
	flags.StringVar(&a.config, "config", "", "the server's config `file`, for whatever the other flags leave out")
	flags.StringVar(&a.dir, "backup-dir", "", "directory of the backups")
	flags.StringVar(&a.source, "source", "", "only the backups of this `HOST:PORT`, as listed")
	a.addBucketFlags(command)
	for _, other := range []string{"from-bucket", "s3-endpoint", "s3-bucket", "s3-prefix", "s3-region"} {
		command.MarkFlagsMutuallyExclusive("backup-dir", other)
	}
	return a
}

func (a *archiveFlags) addBucketFlags(command *cobra.Command) {
	flags := command.Flags()
	flags.BoolVar(&a.fromBucket, "from-bucket", false, "read the config file's bucket, not its backup-dir")
	flags.StringVar(&a.endpoint, "s3-endpoint", "", "S3 host or URL; the keys come from --config, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	flags.StringVar(&a.bucket, "s3-bucket", "", "S3 bucket")
	flags.StringVar(&a.prefix, "s3-prefix", "", "folder in the bucket")
	flags.StringVar(&a.region, "s3-region", "", "S3 region")
	flags.StringVar(&a.credentials, "s3-credentials", "", "where S3 credentials come from: keys, file, instance, container or web-identity")
	flags.StringVar(&a.addressing, "s3-addressing", "", "how the bucket is named in a URL: auto, path or host")
}

func (a *archiveFlags) tool(command *cobra.Command) (tool backup.Tool, err error) {
	source := conf.Source{File: a.config, DirMayBeLost: true}
	if a.credentials != "" {
		source.Arguments = append(source.Arguments, conf.Join("backup-s3-credentials", a.credentials))
	}
	if a.addressing != "" {
		source.Arguments = append(source.Arguments, conf.Join("backup-s3-addressing", a.addressing))
	}
	config, err := conf.Load(source)
	if err != nil {
		return tool, err
	}
	s := config.Settings.Backup
	if a.dir != "" {
		s.Dir, err = directoryFlag("--backup-dir", a.dir)
		if err != nil {
			return tool, err
		}
		// That directory may be another server's.
		s.S3Endpoint, s.S3Bucket = "", ""
	} else if s.Dir != "" {
		s.Dir = conf.Resolve(config.Settings, s.Dir)
	}
	s.S3Endpoint, s.S3Bucket = cmp.Or(a.endpoint, s.S3Endpoint), cmp.Or(a.bucket, s.S3Bucket)
	s.S3Prefix, s.S3Region = cmp.Or(a.prefix, s.S3Prefix), cmp.Or(a.region, s.S3Region)
	fromBucket := a.fromBucket || a.endpoint+a.bucket+a.prefix+a.region != ""
	return backup.Tool{Settings: config.Settings, FromBucket: fromBucket, Source: a.source, Out: command.OutOrStdout()}, nil
}

func directoryFlag(flag, text string) (string, error) {
	path, err := conf.LocalPath(text)
	if err != nil && strings.HasPrefix(text, "s3:") {
		return "", fmt.Errorf("%s: %w: name a bucket with --s3-endpoint and --s3-bucket", flag, err)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	return filepath.Abs(path)
}
