package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// failoverPatience covers a failover at Sentinel's default down-after-milliseconds.
	failoverPatience = time.Minute
	askAgainAfter    = 250 * time.Millisecond
)

// connectToMaster waits out a failover. It gives up at once on what waiting cannot mend.
func (s *session) connectToMaster(ctx context.Context) error {
	deadline := time.Now().Add(failoverPatience)
	for attempt := 0; ; attempt++ {
		address, err := askSentinels(ctx, s.sentinels, s.masterName)
		if err != nil && !s.foundMaster {
			return err
		}
		if err == nil {
			err = s.tryMaster(ctx, address)
			if err == nil {
				return nil
			}
		}
		_, refused := errors.AsType[resp.ServerError](err)
		if refused || time.Now().After(deadline) {
			return err
		}
		if attempt == 0 {
			s.notify(fmt.Sprintf("Waiting for the sentinels to name a working master (%v)", err))
		}
		if !dial.Pause(ctx, askAgainAfter) {
			return ctx.Err()
		}
	}
}

func (s *session) tryMaster(ctx context.Context, address string) error {
	target, err := s.target.At(address)
	if err != nil {
		return err
	}
	conn, err := target.Connect(ctx)
	if err != nil {
		return err
	}
	// A user who may not run ROLE, or has yet to AUTH, must take the sentinels' word.
	role, err := conn.Do("ROLE")
	if err != nil && role.Err() == nil || len(role.Items) > 0 && role.Items[0].Text != "master" {
		conn.Close()
		return fmt.Errorf("%s does not answer as a master", address)
	}
	if s.foundMaster && target.Address() != s.target.Address() {
		s.notify(fmt.Sprintf("The master of %s is now %s", s.masterName, address))
	}
	// The watch lasts as long as the connection, not the command that happened to open it.
	watch, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.target, s.conn, s.foundMaster, s.stopWatching = target, conn, true, stop
	go closeOnFailover(watch, s.sentinels, s.masterName, address, conn)
	return nil
}

// closeOnFailover matters when the old master is frozen or cut off, and so never closes anything.
func closeOnFailover(ctx context.Context, sentinels []dial.Target, name, address string, conn *resp.Client) {
	for dial.Pause(ctx, time.Second) {
		now, err := askSentinels(ctx, sentinels, name)
		if err == nil && now != address {
			conn.Close()
			return
		}
	}
}

func askSentinels(ctx context.Context, sentinels []dial.Target, name string) (address string, err error) {
	var failures []error
	for _, sentinel := range sentinels {
		reply, err := sentinel.Ask(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
		switch {
		case reply.Err() != nil:
			err = fmt.Errorf("%s did not answer as a sentinel: %w", sentinel.Address(), err)
		case err == nil && len(reply.Items) == 2:
			return net.JoinHostPort(reply.Items[0].Text, reply.Items[1].Text), nil
		case err == nil:
			err = fmt.Errorf("the sentinel at %s knows no master named %q: choose one with --name", sentinel.Address(), name)
		}
		failures = append(failures, err)
	}
	return "", errors.Join(failures...)
}
