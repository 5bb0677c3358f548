package main

import "github.com/spf13/cobra"

// checkCommands are the tools that work on data files: check-aof and check-rdb.
func checkCommands() []*cobra.Command { return nil }
