package redis

import (
	"errors"
	"fmt"
	"strings"
)

// Error is an error reply, starting with its code. Any other error is sent with the code ERR.
type Error string

func (e Error) Error() string { return string(e) }

// Errorf formats an Error with the code ERR.
func Errorf(format string, args ...any) error { return Error("ERR " + fmt.Sprintf(format, args...)) }

// Errors that many commands share.
const (
	ErrSyntax      = Error("ERR syntax error")
	ErrWrongType   = Error("WRONGTYPE Operation against a key holding the wrong kind of value")
	ErrNotInteger  = Error("ERR value is not an integer or out of range")
	ErrNotFloat    = Error("ERR value is not a valid float")
	ErrNotPositive = Error("ERR value is out of range, must be positive")
	ErrNoSuchKey   = Error("ERR no such key")
	ErrDBRange     = Error("ERR DB index is out of range")
	ErrTooLong     = Error("ERR string exceeds maximum allowed size (proto-max-bulk-len)")
	ErrOutOfMemory = Error("OOM command not allowed when used memory > 'maxmemory'.")
)

// ErrorText returns an error as a client sees it.
func ErrorText(err error) string {
	reply, ok := errors.AsType[Error](err)
	if ok {
		return string(reply)
	}
	return "ERR " + err.Error()
}

// WrongArity is the error for a wrong number of arguments.
func (c *Call) WrongArity() error {
	return Errorf("wrong number of arguments for '%s' command", c.Command.FullName)
}

// SubcommandSyntax is the error for a subcommand with arguments that it cannot take.
func (c *Call) SubcommandSyntax() error {
	return Errorf("unknown subcommand or wrong number of arguments for '%s'. Try %s HELP.",
		excerpt(c.Args[1], excerptBytes), strings.ToUpper(string(c.Args[0])))
}

const excerptBytes = 128

func unknownSubcommand(args [][]byte) error {
	return Errorf("unknown subcommand '%s'. Try %s HELP.", excerpt(args[1], excerptBytes), strings.ToUpper(string(args[0])))
}

func unknownCommand(args [][]byte) error {
	var quoted strings.Builder
	for _, arg := range args[1:] {
		if quoted.Len() >= excerptBytes {
			break
		}
		quoted.WriteString("'" + excerpt(arg, excerptBytes-quoted.Len()) + "' ")
	}
	return Errorf("unknown command '%s', with args beginning with: %s", excerpt(args[0], excerptBytes), quoted.String())
}

func excerpt(arg []byte, limit int) string {
	text, _, _ := strings.Cut(string(arg[:min(len(arg), limit)]), "\x00")
	return text
}
