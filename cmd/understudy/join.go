package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/understudy-db/understudy/node"
	"github.com/understudy-db/understudy/node/tools"
)

func joinCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "join --self ADDRESS --servers LIST --sentinels LIST FILE [--directive value ...]",
		Short: "Run one node of a fixed group, with a safe first boot",
		Long: `Run a server or sentinel, whichever list has its address, as one of a fixed group.

If FILE is missing, this is the node's first boot: it asks the others who the master is,
and writes FILE. The first server becomes the master only once all the other servers
have answered that they are empty. Keep FILE with the data, since failovers rewrite it.

A password given with no user is the whole group's, and this node demands it too.`,
		Example: `  understudy join --self db1 --servers db1,db2,db3 --sentinels s1,s2,s3 \
    /data/node.conf --include /etc/understudy/server.conf`,
		DisableFlagsInUseLine: true,
	}
	var options tools.JoinOptions
	connection, flags := addConnectionFlags(command), command.Flags()
	flags.SetInterspersed(false)
	flags.StringVar(&options.Self, "self", "", "this node, written as in its list")
	flags.StringSliceVar(&options.Servers, "servers", nil, "every server, as HOST or HOST:PORT with commas between")
	flags.StringSliceVar(&options.Sentinels, "sentinels", nil, "every sentinel, likewise")
	flags.StringVar(&options.Name, "name", "mymaster", "name by which the sentinels know the master")
	command.RunE = func(command *cobra.Command, arguments []string) (err error) {
		if len(arguments) == 0 {
			return errors.New("join needs the path of the node's config file (see 'understudy join --help')")
		}
		options.File = arguments[0]
		options.Access, err = connection.target("")
		if err != nil {
			return err
		}
		own, sentinel, err := tools.Join(command.Context(), options, command.OutOrStdout())
		if err != nil {
			return err
		}
		return node.Run(append(own, arguments[1:]...), sentinel)
	}
	return command
}
