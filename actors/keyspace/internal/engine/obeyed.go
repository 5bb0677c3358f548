package engine

import (
	"cmp"
	"strings"

	"github.com/understudy-db/understudy/actors/internal/redis"
)

// resolveObeyed finds a command of the master or of a file, where the foreign forms come first.
func (e *Engine) resolveObeyed(args [][]byte) (*Spec, error) {
	spec, problem := e.Commands.Resolve(args, true)
	if problem == nil && !e.hasForeignForm(spec) {
		return spec, nil
	}
	foreign, unknown := e.Foreign.Resolve(args, true)
	if unknown == nil {
		return foreign, nil
	}
	return spec, problem
}

func (e *Engine) hasForeignForm(spec *Spec) bool {
	// Commands on data are spared the look-up.
	if spec.Group != "cluster" && spec.Group != "server" {
		return false
	}
	return e.Foreign.Callable()[cmp.Or(spec.Parent, spec).Name] != nil
}

// Failure is a command that has failed inside a transaction.
type Failure struct {
	Name string
	Err  error
}

// noteFailure keeps the failure that matters most, for a client that reads no replies.
func (c *Client) noteFailure(spec *Spec, err error) {
	if c.Kind != Connection && (c.failure == nil || !NotUnderstood(c.failure.Err) && NotUnderstood(err)) {
		c.failure = &Failure{Name: spec.Name, Err: err}
	}
}

// TakeFailure returns what has failed inside the last transaction of the master or of a file, or nil.
func (c *Client) TakeFailure() *Failure {
	failure := c.failure
	c.failure = nil
	return failure
}

var signsOfNotUnderstanding = []string{
	"err syntax error", "err unknown ", "err unsupported ", "err unrecognized ", "err wrong number of arguments",
	"err bad data format", "err dump payload", "err payload version",
}

// NotUnderstood reports whether an error is about the command itself, whatever the data is. From
// the master or a file, such a command is a newer server's write.
func NotUnderstood(err error) bool {
	if err == nil {
		return false
	}
	text := strings.ToLower(redis.ErrorText(err))
	for _, sign := range signsOfNotUnderstanding {
		if strings.HasPrefix(text, sign) {
			return true
		}
	}
	return false
}
