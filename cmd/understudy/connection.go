package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/understudy-db/understudy/node/tools"
)

// connectionFlags are what every tool that talks to a node accepts, under redis-cli's names.
type connectionFlags struct {
	tools.Target
	askPassword bool
}

func addConnectionFlags(command *cobra.Command) *connectionFlags {
	c := &connectionFlags{Target: tools.Target{Host: "127.0.0.1", Port: 6379}}
	flags := command.Flags()
	flags.StringVar(&c.User, "user", "", "ACL user")
	flags.StringVarP(&c.Password, "pass", "a", "", "password; REDISCLI_AUTH keeps it out of the process list")
	flags.BoolVar(&c.askPassword, "askpass", false, "ask for the password")
	flags.BoolVar(&c.TLS, "tls", false, "connect with TLS")
	flags.StringVar(&c.ServerName, "sni", "", "name that the node's certificate must have")
	flags.StringVar(&c.CACert, "cacert", "", "file of trusted certificates, instead of the system's")
	flags.StringVar(&c.CACertDir, "cacertdir", "", "directory of trusted certificates")
	flags.StringVar(&c.Cert, "cert", "", "client certificate")
	flags.StringVar(&c.Key, "key", "", "client certificate's private key")
	flags.BoolVar(&c.Insecure, "insecure", false, "do not check the node's certificate")
	return c
}

// target applies an address or URL, if there is one, and finds the password.
func (c *connectionFlags) target(address string) (target tools.Target, err error) {
	target = c.Target
	if address != "" {
		target, err = target.At(address)
		if err != nil {
			return target, err
		}
	}
	target.Password = cmp.Or(target.Password, os.Getenv("REDISCLI_AUTH"), os.Getenv("VALKEYCLI_AUTH"))
	if c.askPassword {
		fmt.Fprint(os.Stderr, "Password: ")
		password, err := term.ReadPassword(int(os.Stdin.Fd()))
		fmt.Fprintln(os.Stderr)
		if err != nil {
			return target, fmt.Errorf("--askpass needs a terminal: %w", err)
		}
		target.Password = string(password)
	}
	return target, nil
}
