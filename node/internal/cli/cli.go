// Package cli is the command-line client: one command, piped commands or a prompt.
//
// A session follows redirects and failovers, but never repeats a command whose reply was lost.
package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"time"

	"golang.org/x/term"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/resp"
)

// Options hold the client's flags.
type Options struct {
	Target dial.Target
	// Sentinels, if any, are asked where MasterName is, in place of the Target's address.
	Sentinels  []dial.Target
	MasterName string
	// FollowRedirects obeys a cluster's MOVED and ASK.
	FollowRedirects bool

	// Command is run instead of reading commands from the input.
	Command []string
	// Repeat runs the Command that many times, or for ever if negative, an Interval apart.
	Repeat   int
	Interval time.Duration
	// LastFromInput makes the whole input the Command's last argument.
	LastFromInput bool
	// Script is a Lua file. The Command then holds its keys, a comma and its arguments.
	Script string
	// Scan lists the keys that match the Pattern.
	Scan    bool
	Pattern string
	// Pipe sends the input as it is, and counts the replies.
	Pipe bool

	// Format is "human", "raw", "csv" or "json". Empty means human on a terminal and raw elsewhere.
	Format string
	// FailOnError stops at the first error reply, and returns it.
	FailOnError bool
}

type client struct {
	Options
	session
	out      *bufio.Writer
	warnings io.Writer
}

// Run does what the options ask, on the process's standard streams.
func Run(ctx context.Context, options Options) error {
	if options.Format == "" {
		options.Format = "raw"
		if term.IsTerminal(int(os.Stdout.Fd())) {
			options.Format = "human"
		}
	}
	c := &client{Options: options, out: bufio.NewWriter(os.Stdout), warnings: os.Stderr}
	c.session = session{
		target: options.Target, sentinels: options.Sentinels, masterName: options.MasterName,
		redirects: options.FollowRedirects, notify: c.notice,
	}
	defer c.disconnect()
	defer c.out.Flush()
	switch {
	case c.Scan:
		return c.scan(ctx)
	case c.Pipe:
		return c.pipe(ctx, os.Stdin)
	case len(c.Command) > 0 || c.Script != "":
		return c.runCommand(ctx, os.Stdin)
	case term.IsTerminal(int(os.Stdin.Fd())):
		return c.prompt(ctx)
	}
	return c.runLines(ctx, os.Stdin)
}

// notice tells a person where the client went. Scripts get replies only.
func (c *client) notice(text string) {
	if c.Format == "human" {
		fmt.Fprintln(c.warnings, "-> "+text)
	}
}

func (c *client) runCommand(ctx context.Context, input io.Reader) error {
	command := slices.Clone(c.Command)
	if c.Script != "" {
		script, err := os.ReadFile(c.Script)
		if err != nil {
			return err
		}
		keys := len(command)
		comma := slices.Index(command, ",")
		if comma >= 0 {
			keys, command = comma, slices.Delete(command, comma, comma+1)
		}
		command = append([]string{"EVAL", string(script), strconv.Itoa(keys)}, command...)
	}
	if c.LastFromInput {
		last, err := io.ReadAll(input)
		if err != nil {
			return err
		}
		command = append(command, string(last))
	}
	return c.repeat(ctx, c.Repeat, command)
}

func (c *client) repeat(ctx context.Context, times int, command []string) error {
	for done := 0; done != times; done++ {
		if done > 0 && !dial.Pause(ctx, c.Interval) {
			return ctx.Err()
		}
		err := c.execute(ctx, command)
		if errors.Is(err, errLost) && len(c.sentinels) > 0 && done+1 != times && ctx.Err() == nil {
			fmt.Fprintln(c.warnings, err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (c *client) runLines(ctx context.Context, input io.Reader) error {
	lines := bufio.NewReader(input)
	var failure error
	for number := 1; ; number++ {
		line, readErr := lines.ReadString('\n')
		command, err := conf.Split(line)
		if err != nil {
			err = errInvalidArguments
		} else if isQuit(command) {
			return failure
		} else if len(command) > 0 {
			err = c.execute(ctx, command)
		}
		mayGoOn := errors.Is(err, errInvalidArguments) || errors.Is(err, errLost)
		if mayGoOn && !c.FailOnError {
			fmt.Fprintf(c.warnings, "line %d: %v\n", number, err)
			failure = errors.New("not every line was run")
		} else if err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
		if errors.Is(readErr, io.EOF) {
			return failure
		} else if readErr != nil {
			return readErr
		}
	}
}

var errInvalidArguments = errors.New("invalid argument(s): a quote is not closed, or has no space after it")

func isQuit(command []string) bool { return is(command, "quit") || is(command, "exit") }

// execute runs a command and prints its reply, or its stream of replies until that is interrupted.
func (c *client) execute(ctx context.Context, command []string) error {
	streams := is(command, "subscribe") || is(command, "psubscribe") || is(command, "ssubscribe") || is(command, "monitor")
	for {
		reply, err := c.do(ctx, command, c.printPush)
		if err != nil {
			if is(command, "shutdown") && errors.Is(err, errLost) {
				return nil
			}
			return err
		}
		if c.FailOnError && reply.Err() != nil {
			return reply.Err()
		}
		streams = streams && reply.Err() == nil && !c.inTransaction
		if streams && c.Format == "human" {
			fmt.Fprintln(c.out, "Reading messages... (press Ctrl-C to quit)")
		}
		err = c.print(reply, repliesWithText(command))
		if err != nil || !streams {
			return err
		}
		err = c.stream(ctx)
		if !errors.Is(err, errLost) || len(c.sentinels) == 0 {
			return err
		}
	}
}

func (c *client) stream(ctx context.Context) error {
	defer c.disconnect()
	for {
		reply, err := c.receive(ctx)
		if err != nil {
			return err
		}
		err = c.print(reply, false)
		if err != nil {
			return err
		}
	}
}

func (c *client) printPush(push resp.Value) {
	if c.Format == "human" {
		// A failed write shows again with the reply that follows.
		_ = c.print(push, false)
	}
}

func (c *client) print(reply resp.Value, asText bool) error {
	_, err := c.out.WriteString(format(reply, c.Format, asText))
	if err != nil {
		return err
	}
	return c.out.Flush()
}
