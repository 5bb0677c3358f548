package main

import "github.com/spf13/cobra"

func clusterCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "cluster",
		Short: "Work on a whole cluster",
		Args:  cobra.NoArgs,
		RunE:  func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	command.AddCommand(clusterRebalanceCommand(), clusterDrainCommand(), clusterImportCommand(), clusterBackupCommand(), clusterRestoreCommand())
	return command
}
