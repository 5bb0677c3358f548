package main

import (
	"errors"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/actors/backup"
	"github.com/understudy-db/understudy/node/tools"
)

func clusterBackupCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "backup [HOST:PORT | URL]",
		Short:   "Have every shard take a backup",
		Long:    "Have every master of a node's cluster take a backup, and print each name once it is verified and in the bucket, if there is one.",
		Example: "  understudy cluster backup db1:6379",
		Args:    cobra.MaximumNArgs(1),
	}
	connection := addConnectionFlags(command)
	command.RunE = func(command *cobra.Command, arguments []string) error {
		seed, err := connection.target(strings.Join(arguments, ""))
		if err != nil {
			return err
		}
		return tools.BackUpCluster(command.Context(), seed, command.OutOrStdout())
	}
	return command
}

func clusterRestoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "restore --to TIME|latest TARGET",
		Short: "Restore a whole cluster from its nodes' backups",
		Long: `Put a cluster's data as of a time into a running cluster, which may have another number of shards.
TARGET is HOST:PORT or a URL of one of its nodes. It must be empty, unless --replace is given.

Each --backup-dir, and the bucket's prefix, is searched for the backups of nodes at and below it.
Give those of replicas too, since roles change. TIME is as for 'understudy restore'.

Nothing in the target changes until every shard has been rebuilt in --work-dir.`,
		Example: `  understudy cluster restore --backup-dir /mnt/backups --to latest db1:6379
  understudy cluster restore --s3-endpoint s3.example.com --s3-bucket backups --s3-prefix sessions --to -10m --replace db1:6379
  understudy cluster restore --config node1.conf --config node2.conf --to latest --dry-run`,
		Args: cobra.MaximumNArgs(1),
	}
	var into tools.FillOptions
	tool, bucket, flags := backup.ClusterTool{Out: os.Stdout}, &archiveFlags{}, command.Flags()
	target := addFillFlags(command, &into)
	bucket.addBucketFlags(command)
	when := flags.String("to", "", "a `time`, a place from 'backup search', or latest")
	dirs := flags.StringArray("backup-dir", nil, "`directory` with backups, or above them; may be repeated")
	configs := flags.StringArray("config", nil, "a node's config `file`, for its backup-dir and bucket; may be repeated")
	workDir := flags.String("work-dir", os.TempDir(), "directory with room for the data")
	flags.StringArrayVar(&tool.SkipSources, "skip-source", nil, "pass over the backups of this `HOST:PORT`, as listed; may be repeated")
	flags.BoolVar(&tool.AllowGaps, "allow-gaps", false, "go on though the backups do not cover every slot")
	flags.BoolVar(&tool.DryRun, "dry-run", false, "only show which backups each slot would come from")
	command.RunE = func(command *cobra.Command, arguments []string) (err error) {
		switch {
		case *when == "":
			return errors.New("say what to restore: --to TIME or latest")
		case len(arguments) == 0 && !tool.DryRun:
			return errors.New("say where to restore to: HOST:PORT of a node of a running cluster, which 'understudy form' makes")
		}
		tool.Places, err = backupPlaces(command, *dirs, *configs, *bucket)
		if err != nil {
			return err
		}
		into.Target, err = target.target(strings.Join(arguments, ""))
		if err != nil {
			return err
		}
		scratch, err := directoryFlag("--work-dir", *workDir)
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGINT, syscall.SIGTERM)
		defer stop()
		return tools.RestoreCluster(ctx, tool, *when, scratch, into)
	}
	return command
}

// backupPlaces applies the bucket's flags to each config file, or else takes them as a place of their own.
func backupPlaces(command *cobra.Command, dirs, configs []string, bucket archiveFlags) (places []backup.Tool, err error) {
	var all []archiveFlags
	for _, dir := range dirs {
		all = append(all, archiveFlags{dir: dir})
	}
	for _, config := range configs {
		own := bucket
		own.config = config
		all = append(all, own)
	}
	if len(all) == 0 || len(configs) == 0 && bucket != (archiveFlags{}) {
		all = append(all, bucket)
	}
	for _, flags := range all {
		place, err := flags.tool(command)
		if err != nil {
			return nil, err
		}
		places = append(places, place)
	}
	return places, nil
}
