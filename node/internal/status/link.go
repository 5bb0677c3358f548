package status

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/actors"
	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/node/internal/treeview"
	"github.com/understudy-db/understudy/proto/observe"
	"github.com/understudy-db/understudy/proto/resp"
)

const (
	// A backend that has been on one message for this long is not asked anything.
	stuckAfter = time.Second
	// slowPeriod spaces what costs a node more: reading its config file, and logging a refused AUTH.
	slowPeriod = 10 * time.Second
)

// reading is what one node said, once.
type reading struct {
	address string
	state   string
	failure string
	// role is what the first node to mention this one took it for.
	role string
	via  string
	// formerMaster is whom the node followed in the last survey.
	formerMaster string
	actors       []treeview.Actor
	info         dial.Info
	// config holds some of CONFIG GET, and INFO's config section.
	config      dial.Info
	watched     bool
	clusterInfo dial.Info
	members     []clusterMember
	sentinelID  string
	watches     []watch
	// access has the client's flags that reach the node.
	access []string
}

func (r *reading) isSentinel() bool { return r.info["redis_mode"] == "sentinel" }

// locate gives an address that this node names. Its loopback is the machine that it runs on.
func (r *reading) locate(host, port string) string {
	own, _, err := net.SplitHostPort(r.address)
	if host == "" && err != nil {
		return r.address
	}
	if err == nil && (host == "" || isLoopback(host) && !isLoopback(own)) {
		host = own
	}
	return net.JoinHostPort(host, port)
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// link is a connection that lasts from one survey to the next, and what need not be asked each time.
type link struct {
	target  dial.Target
	logins  []Login
	timeout time.Duration

	client *resp.Client
	// broken is the failure that ended the connection. Later commands do nothing.
	broken error
	// login is the one that was accepted.
	login        Login
	loginRefusal error
	denial       string
	deniedAt     time.Time
	notOurs      bool
	config       dial.Info
	configAt     time.Time
	journal      journal
}

func (l *link) close() {
	if l.client != nil {
		l.client.Close()
	}
	l.client, l.notOurs, l.configAt = nil, false, time.Time{}
}

// do returns an error reply as a value, and nothing once the connection has failed.
func (l *link) do(command ...string) resp.Value {
	if l.client == nil {
		return resp.Value{}
	}
	reply, err := l.client.Do(command...)
	if err != nil && reply.Err() == nil {
		l.broken = err
		l.close()
	}
	return reply
}

// connect goes on after a refused login: members of one group need not all want a password.
func (l *link) connect(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	l.client, l.broken = l.target.Connect(ctx)
	if l.broken != nil {
		l.broken = cmp.Or(errors.Unwrap(l.broken), l.broken)
		return
	}
	l.client.Timeout, l.loginRefusal = l.timeout, nil
	for _, login := range l.logins {
		command := []string{"AUTH", login.Password}
		if login.User != "" {
			command = []string{"AUTH", login.User, login.Password}
		}
		reply := l.do(command...)
		if reply.Err() == nil {
			l.login = login
			return
		}
		// Any other refusal may repeat the password.
		if strings.HasPrefix(reply.Text, "WRONGPASS") {
			l.loginRefusal = reply.Err()
		}
	}
}

func (l *link) read(ctx context.Context) *reading {
	if time.Since(l.deniedAt) < slowPeriod {
		return &reading{address: l.target.Address(), state: stateDenied, failure: l.denial}
	}
	kept := l.client != nil
	if !kept {
		l.connect(ctx)
	}
	r := l.ask()
	if kept && l.broken != nil && !errors.Is(l.broken, os.ErrDeadlineExceeded) {
		// A failover closes every client of the servers that it changes.
		return l.read(ctx)
	}
	if r.state == stateDenied {
		l.denial, l.deniedAt = r.failure, time.Now()
		l.close()
	}
	return r
}

func (l *link) ask() *reading {
	r := &reading{address: l.target.Address(), state: stateOK, access: l.accessFlags()}
	// The tree comes first, since the gateway answers for it when nothing else is answered.
	if !l.notOurs {
		tree, err := observe.ReadTree(l.do("ACTOR", "TREE"))
		if err == nil {
			r.actors = treeview.Actors(tree)
		}
	}
	for _, actor := range r.actors {
		busy := time.Duration(actor.BusyForUs) * time.Microsecond
		if (actor.Path == actors.KeyspacePath || actor.Path == actors.SentinelPath) && busy >= stuckAfter {
			r.state, r.failure = stateStuck, fmt.Sprintf("the %s has been on one message for %v", actor.Path, busy.Round(100*time.Millisecond))
			return r
		}
	}
	reply := l.do("INFO")
	switch {
	case l.broken != nil:
	case strings.HasPrefix(reply.Text, "BUSY"):
		r.state, r.failure = stateBusy, "a script is keeping other clients waiting"
	case strings.HasPrefix(reply.Text, "ERR max number of clients"):
		r.state, r.failure = stateBusy, "it has reached maxclients"
	case reply.Err() != nil:
		r.state, r.failure = stateDenied, cmp.Or(l.loginRefusal, reply.Err()).Error()
	default:
		r.info = dial.ParseInfo(reply.Text)
		l.notOurs = !r.info.Has("understudy_version")
		if r.isSentinel() {
			l.askSentinel(r)
		} else {
			l.askServer(r)
		}
	}
	if l.broken == nil {
		return r
	}
	silent := errors.Is(l.broken, os.ErrDeadlineExceeded) || errors.Is(l.broken, context.DeadlineExceeded)
	r = &reading{address: r.address, actors: r.actors, state: stateUnreachable, failure: l.broken.Error()}
	if silent {
		r.failure = fmt.Sprintf("no answer in %v", l.timeout)
		if r.actors != nil {
			r.state = stateStuck
		}
	}
	return r
}

func (l *link) askServer(r *reading) {
	if r.info["loading"] == "1" {
		r.state = stateLoading
	}
	if time.Since(l.configAt) > slowPeriod {
		l.configAt, l.config = time.Now(), dial.Info{}
		if !l.notOurs {
			l.config = dial.ParseInfo(l.do("INFO", "config").Text)
		}
		// One at a time, as Redis before 7 wants.
		for _, name := range []string{"save", "appendfsync", "min-replicas-to-write", "backup-interval"} {
			reply := l.do("CONFIG", "GET", name)
			if len(reply.Items) == 2 {
				l.config[name] = reply.Items[1].Text
			}
		}
	}
	r.config = l.config
	if r.info["cluster_enabled"] != "1" {
		subscribers := l.do("PUBSUB", "NUMSUB", helloChannel)
		r.watched = len(subscribers.Items) == 2 && subscribers.Items[1].Int > 0
		return
	}
	reply := l.do("CLUSTER", "NODES")
	if reply.Err() == nil {
		r.members = parseClusterNodes(r, reply.Text)
		r.clusterInfo = dial.ParseInfo(l.do("CLUSTER", "INFO").Text)
	}
}

func (l *link) askSentinel(r *reading) {
	masters := l.do("SENTINEL", "MASTERS")
	if masters.Err() != nil {
		r.state, r.failure = stateDenied, masters.Text
		return
	}
	id := l.do("SENTINEL", "MYID")
	if id.Err() == nil {
		r.sentinelID = id.Text
	}
	for _, master := range masters.Items {
		w := watch{master: dial.Fields(master)}
		w.name = w.master["name"]
		w.replicas, w.peers = fieldsOfEach(l.do("SENTINEL", "REPLICAS", w.name)), fieldsOfEach(l.do("SENTINEL", "SENTINELS", w.name))
		w.verdict = l.do("SENTINEL", "CKQUORUM", w.name).Text
		r.watches = append(r.watches, w)
	}
	if !l.notOurs {
		l.journal.follow(r.info["run_id"])
		l.journal.add(r.address, fieldsOfEach(l.do("SENTINEL", "EVENTS", "*", strconv.FormatInt(l.journal.lastID, 10))))
	}
}

func fieldsOfEach(reply resp.Value) (each []dial.Info) {
	for _, item := range reply.Items {
		each = append(each, dial.Fields(item))
	}
	return each
}
