package acl

import (
	"strconv"
	"strings"
)

// refusal is an error in Redis's words, without a code.
type refusal string

func (r refusal) Error() string { return string(r) }

const (
	errSyntax          = refusal("Syntax error")
	errUnknownName     = refusal("Unknown command or category name in ACL")
	errNestedFirstArg  = refusal("Allowing first-arg of a subcommand is not supported")
	errNoSuchPassword  = refusal("The password you are trying to remove from the user does not exist")
	errBadHash         = refusal("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")
	errBadName         = refusal("Usernames can't contain spaces or null characters")
	errEmptyName       = refusal("Usernames can't be empty")
	errDefaultIsKept   = refusal("The 'default' user cannot be removed")
	errKeyAfterAllKeys = refusal("Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. " +
		"Try 'resetkeys' to start with an empty list of patterns")
	errChannelAfterAllChannels = refusal("Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. " +
		"Try 'resetchannels' to start with an empty list of channels")
)

// ruleError is a rule that could not be applied.
type ruleError struct {
	rule     string
	position int
	cause    error
}

func (e *ruleError) Error() string {
	return "Error in ACL SETUSER modifier '" + e.rule + "': " + e.cause.Error()
}

// discreet words the error for a log. It quotes only rules that cannot be a mistyped password.
func (e *ruleError) discreet() string {
	if strings.IndexAny(e.rule, "+-~%&") == 0 {
		return "Error in applying operation '" + e.rule + "': " + e.cause.Error()
	}
	return "Error in applying operation number " + strconv.Itoa(e.position) + ": " + e.cause.Error()
}
