package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// deadAfter is long because a supervisor answers a failed /healthz with a kill.
const deadAfter = time.Minute

// probe needs no credentials, so a check's error must tell nothing private.
func probe(check func(context.Context) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		err := check(r.Context())
		if err != nil {
			http.Error(w, err.Error(), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}
}

func (n *localNode) health(context.Context) error { return n.stuckFor(deadAfter) }

func (n *localNode) readiness(ctx context.Context) error {
	inspected, err := n.inspect(ctx)
	if err != nil {
		return err
	}
	return inspected.readiness()
}

func (i *inspection) readiness() error {
	switch {
	case i.info["loading"] == "1":
		return errors.New("loading")
	case i.info.Has("shutdown_in_milliseconds"):
		return errors.New("shutting down")
	case i.busy:
		return errors.New("busy with a long command")
	case i.info["master_sync_in_progress"] == "1":
		return errors.New("synchronising with the master")
	case i.info["master_link_status"] == "down":
		return errors.New("the link to the master is down")
	}
	return nil
}
