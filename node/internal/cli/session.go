package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	maxRedirects = 16
	// A connection idle for this long is checked before a command is trusted to it.
	idleBeforeCheck = 20 * time.Millisecond
)

// errLost means that a command may or may not have run, so it is never sent again.
var errLost = errors.New("the connection was lost")

// session is a connection that can be made again, elsewhere if need be, as the user left it.
type session struct {
	target     dial.Target
	sentinels  []dial.Target
	masterName string
	redirects  bool
	notify     func(string)

	conn         *resp.Client
	stopWatching context.CancelFunc
	lastUsed     time.Time
	foundMaster  bool

	inTransaction bool
	watching      bool
	// transactionLost keeps the rest of a transaction from running as single commands.
	transactionLost bool
}

// is reports whether a command starts with these words, in any case.
func is(command []string, words ...string) bool {
	return len(command) >= len(words) && slices.EqualFunc(command[:len(words)], words, strings.EqualFold)
}

func (s *session) connect(ctx context.Context) (err error) {
	if s.conn != nil && time.Since(s.lastUsed) > idleBeforeCheck && !s.alive() {
		s.disconnect()
	}
	if s.conn != nil {
		return nil
	}
	if len(s.sentinels) > 0 {
		err = s.connectToMaster(ctx)
	} else {
		s.conn, err = s.target.Connect(ctx)
	}
	if err == nil {
		// A command may block for as long as it likes.
		s.conn.Timeout, s.lastUsed = 0, time.Now()
	}
	return err
}

func (s *session) alive() bool {
	if s.conn.Conn.SetReadDeadline(time.Now().Add(time.Millisecond)) != nil {
		return false
	}
	_, err := s.conn.Reader.Peek(1)
	return err == nil || errors.Is(err, os.ErrDeadlineExceeded)
}

func (s *session) disconnect() {
	if s.conn == nil {
		return
	}
	if s.stopWatching != nil {
		s.stopWatching()
	}
	s.conn.Close()
	s.transactionLost = s.transactionLost || s.inTransaction || s.watching
	s.conn, s.inTransaction, s.watching = nil, false, false
}

// do runs a command wherever it belongs. An error reply is a value here.
func (s *session) do(ctx context.Context, command []string, onPush func(resp.Value)) (resp.Value, error) {
	asking := false
	for hops := 0; ; hops++ {
		err := s.connect(ctx)
		if err != nil {
			return resp.Value{}, err
		}
		if s.transactionLost {
			s.transactionLost = !is(command, "exec") && !is(command, "discard") && !is(command, "unwatch") && !is(command, "reset")
			return resp.Value{}, fmt.Errorf("%w during a transaction, so nothing is sent up to its EXEC or DISCARD", errLost)
		}
		if asking {
			_, err := s.exchange(ctx, []string{"ASKING"}, onPush)
			if err != nil {
				return resp.Value{}, err
			}
		}
		reply, err := s.exchange(ctx, command, onPush)
		if err != nil {
			s.transactionLost = s.transactionLost && !is(command, "exec")
			return reply, err
		}
		s.track(command, reply)
		mayMove := reply.Err() != nil && hops < maxRedirects && !s.inTransaction && !s.watching && !is(command, "exec")
		if !mayMove || !s.move(reply.Text) {
			return reply, nil
		}
		asking = strings.HasPrefix(reply.Text, "ASK ")
	}
}

// move leaves a node that has refused a command as another's, and reports whether it did.
func (s *session) move(refusal string) bool {
	words := strings.Fields(refusal)
	if len(s.sentinels) > 0 && is(words, "READONLY") {
		s.disconnect()
		return true
	}
	if !s.redirects || len(words) != 3 || words[0] != "MOVED" && words[0] != "ASK" {
		return false
	}
	// An IPv6 address comes without brackets, and an empty host means the same one.
	colon := strings.LastIndexByte(words[2], ':')
	port, err := strconv.Atoi(words[2][colon+1:])
	if colon < 0 || err != nil {
		return false
	}
	if colon > 0 {
		s.target.Host = words[2][:colon]
	}
	s.target.Port, s.target.Socket = port, ""
	s.disconnect()
	s.notify(fmt.Sprintf("Redirected to slot [%s] located at %s", words[1], s.target.Address()))
	return true
}

func (s *session) exchange(ctx context.Context, command []string, onPush func(resp.Value)) (resp.Value, error) {
	// If the node has closed the connection, its last reply says why.
	_ = s.conn.Send(command...)
	for {
		reply, err := s.receive(ctx)
		if err != nil || reply.Kind != resp.Push || strings.HasSuffix(strings.ToLower(command[0]), "subscribe") {
			if err == nil && strings.HasSuffix(strings.ToLower(command[0]), "unsubscribe") && reply.Kind != resp.Error {
				return reply, s.skip(ctx, len(command)-2)
			}
			return reply, err
		}
		onPush(reply)
	}
}

// skip drops the further replies of a command that gets one for each argument.
func (s *session) skip(ctx context.Context, replies int) error {
	for ; replies > 0 && !s.inTransaction; replies-- {
		_, err := s.receive(ctx)
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *session) receive(ctx context.Context) (resp.Value, error) {
	conn := s.conn
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, err := conn.Receive()
	s.lastUsed = time.Now()
	if err == nil {
		return reply, nil
	}
	s.disconnect()
	if ctx.Err() != nil {
		return reply, ctx.Err()
	}
	return reply, fmt.Errorf("%w before %s replied (%w)", errLost, s.target.Address(), err)
}

// track remembers what a new connection would have to be told again.
func (s *session) track(command []string, reply resp.Value) {
	if is(command, "exec") || is(command, "discard") {
		s.inTransaction, s.watching = false, s.watching && !s.inTransaction
	}
	if reply.Err() != nil || s.inTransaction && !is(command, "reset") {
		return
	}
	switch {
	case is(command, "multi"):
		s.inTransaction = true
	case is(command, "watch"), is(command, "unwatch"):
		s.watching = is(command, "watch")
	case is(command, "select") && len(command) == 2:
		s.target.Database, _ = strconv.Atoi(command[1])
	case is(command, "auth") && len(command) == 2:
		s.target.User, s.target.Password = "", command[1]
	case is(command, "auth") && len(command) == 3:
		s.target.User, s.target.Password = command[1], command[2]
	case is(command, "hello") && len(command) > 1:
		s.target.RESP3 = command[1] == "3"
		if len(command) > 4 && is(command[2:], "auth") {
			s.target.User, s.target.Password = command[3], command[4]
		}
	case is(command, "reset"):
		s.inTransaction, s.watching = false, false
		s.target.User, s.target.Password, s.target.Database, s.target.RESP3 = "", "", 0, false
	}
}
