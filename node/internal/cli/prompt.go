package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"strings"

	"golang.org/x/term"

	"github.com/understudy-db/understudy/proto/conf"
)

const promptHelp = `Type any command, such as SET key "a value". A number before it repeats it.
  help COMMAND        what a command does
  connect HOST PORT   go to another node
  clear               clear the screen
  quit                leave, as Ctrl-D does
Ctrl-C interrupts a command that waits, such as SUBSCRIBE, MONITOR or BLPOP.`

func (c *client) prompt(ctx context.Context) error {
	screen := term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{os.Stdin, os.Stdout}, "")
	screen.History = loadHistory(historyPath())
	c.FailOnError = false
	c.interruptibly(ctx, c.connect)
	for {
		line, err := readLine(screen, c.promptText())
		if errors.Is(err, io.EOF) {
			fmt.Fprintln(c.out)
			return nil
		} else if err != nil {
			return err
		}
		command, err := conf.Split(line)
		switch {
		case err != nil:
			fmt.Fprintln(c.warnings, errInvalidArguments)
		case isQuit(command):
			return nil
		case len(command) > 0:
			c.interruptibly(ctx, func(ctx context.Context) error { return c.typed(ctx, command) })
		}
	}
}

// readLine leaves raw mode before it returns, so that Ctrl-C is a signal while a command runs.
func readLine(screen *term.Terminal, prompt string) (string, error) {
	input := int(os.Stdin.Fd())
	cooked, err := term.MakeRaw(input)
	if err != nil {
		return "", err
	}
	width, height, err := term.GetSize(input)
	if err == nil && width > 0 {
		// With the wrong size, long lines only wrap badly.
		_ = screen.SetSize(width, height)
	}
	screen.SetPrompt(prompt)
	line, err := screen.ReadLine()
	return line, errors.Join(err, term.Restore(input, cooked))
}

func (c *client) interruptibly(ctx context.Context, action func(context.Context) error) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt)
	defer stop()
	err := action(ctx)
	c.out.Flush()
	if ctx.Err() != nil {
		fmt.Fprintln(c.warnings)
	} else if err != nil {
		fmt.Fprintln(c.warnings, "(error)", err)
	}
}

func (c *client) promptText() string {
	text := c.target.Address()
	if len(c.sentinels) > 0 {
		text = c.masterName + "@" + text
		if !c.foundMaster {
			text = c.masterName
		}
	}
	if c.target.Database != 0 {
		text += fmt.Sprintf("[%d]", c.target.Database)
	}
	if c.inTransaction {
		text += "(TX)"
	}
	return text + "> "
}

func (c *client) typed(ctx context.Context, command []string) error {
	times, err := strconv.Atoi(command[0])
	switch {
	case err == nil && times > 0 && len(command) > 1:
		return c.repeat(ctx, times, command[1:])
	case is(command, "help") || is(command, "?"):
		return c.help(ctx, command[1:])
	case is(command, "clear") && len(command) == 1:
		_, err := c.out.WriteString("\x1b[H\x1b[2J")
		return err
	case is(command, "connect") && len(command) == 3:
		target, err := c.target.At("[" + command[1] + "]:" + command[2])
		if err != nil {
			return err
		}
		c.disconnect()
		c.target, c.sentinels = target, nil
		return c.connect(ctx)
	}
	return c.execute(ctx, command)
}

func (c *client) help(ctx context.Context, topic []string) error {
	if len(topic) == 0 || c.inTransaction {
		_, err := fmt.Fprintln(c.out, promptHelp)
		return err
	}
	reply, err := c.do(ctx, []string{"COMMAND", "DOCS", strings.Join(topic, "|")}, c.printPush)
	err = errors.Join(err, reply.Err())
	if err != nil {
		return err
	}
	if len(reply.Items) != 2 {
		return fmt.Errorf("the node has no command %q", strings.Join(topic, " "))
	}
	docs := reply.Items[1].Items
	for i := 0; i+1 < len(docs); i += 2 {
		name := docs[i].Text
		if name == "summary" || name == "since" || name == "group" || name == "complexity" {
			fmt.Fprintf(c.out, "  %s: %s\n", name, docs[i+1].Text)
		}
	}
	return nil
}
