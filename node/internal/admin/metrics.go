package admin

import (
	"context"
	"net"
	"net/http"
	"runtime"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/understudy-db/understudy/node/internal/dial"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
	"github.com/understudy-db/understudy/proto/version"
)

const microsecond = 1e-6

func (n *localNode) metrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(n, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// Two replicas may announce one address, which must not cost the whole scrape.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

// Describe names nothing, since what a node reports depends on its role of the moment.
func (n *localNode) Describe(chan<- *prometheus.Desc) {}

// Collect reports on the actors even when the backend does not answer.
func (n *localNode) Collect(out chan<- prometheus.Metric) {
	m := samples(out)
	m.add("build_info", "Always 1. The labels give the versions.", 1,
		"version", version.Understudy, "redis_version", n.settings.Load().Process.RedisVersion, "go_version", runtime.Version())
	inspected, err := n.inspect(context.Background())
	m.add("responsive", "Whether the keyspace or sentinel answered. If not, its metrics are left out.", flag(err == nil))
	m.add("ready", "Whether /readyz passes.", flag(err == nil && inspected.readiness() == nil))
	m.addActors(n.system.Tree())
	if err == nil {
		m.addFields(inspected.info)
		m.addCommands(inspected.info)
		m.addMembers(inspected.info)
	}
}

type samples chan<- prometheus.Metric

// add takes labels as names and values in turn. A name that ends in _total is a counter's.
func (m samples) add(name, help string, value float64, labels ...string) {
	kind, named := prometheus.GaugeValue, prometheus.Labels{}
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	for i := 0; i < len(labels); i += 2 {
		named[labels[i]] = strings.ToValidUTF8(labels[i+1], "\uFFFD")
	}
	m <- prometheus.MustNewConstMetric(prometheus.NewDesc("understudy_"+name, help, nil, named), kind, value)
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

func (m samples) addActors(tree *pb.ActorTree) {
	for _, a := range tree.Actors {
		m.add("actor_mailbox_depth", "Messages waiting for the actor.", float64(a.MailboxDepth), "actor", a.Path)
		m.add("actor_messages_total", "Messages that the actor has handled.", float64(a.MessagesHandled), "actor", a.Path)
		m.add("actor_handling_seconds_total", "Time spent handling them.", float64(a.HandlingTimeUs)*microsecond, "actor", a.Path)
		m.add("actor_busy_seconds", "How long the message now being handled has taken.", float64(a.BusyForUs)*microsecond, "actor", a.Path)
		m.add("actor_restarts_total", "Failures that the actor was restarted after.", float64(a.Restarts), "actor", a.Path)
	}
}

// words are the values of INFO that stand for 1 and 0.
var words = map[string]string{"ok": "1", "up": "1", "master": "1", "err": "0", "down": "0", "fail": "0", "slave": "0"}

func (m samples) addFields(info dial.Info) {
	for _, f := range infoMetrics {
		text := info[f.field]
		number, known := words[text]
		if known {
			text = number
		}
		value, err := strconv.ParseFloat(text, 64)
		if err == nil {
			m.add(f.name, f.help, value)
		}
	}
	for number, db := range info.Databases() {
		m.add("keys", "Keys in the database.", float64(db.Int("keys")), "db", number)
		m.add("expiring_keys", "Keys with an expiry time.", float64(db.Int("expires")), "db", number)
	}
}

func (m samples) addCommands(info dial.Info) {
	for field := range info {
		name, found := strings.CutPrefix(field, "cmdstat_")
		if found {
			stats := info.Parts(field)
			m.add("command_calls_total", "Calls of the command.", float64(stats.Int("calls")), "command", name)
			m.add("command_seconds_total", "Time spent running it.", float64(stats.Int("usec"))*microsecond, "command", name)
			m.add("command_rejected_total", "Calls refused before they ran.", float64(stats.Int("rejected_calls")), "command", name)
			m.add("command_failed_total", "Calls that ran and failed.", float64(stats.Int("failed_calls")), "command", name)
		} else {
			code, found := strings.CutPrefix(field, "errorstat_")
			if found {
				m.add("errors_total", "Error replies, by their first word.", float64(info.Parts(field).Int("count")), "code", code)
			}
		}
	}
}

func (m samples) addMembers(info dial.Info) {
	if info.Has("master_repl_offset") {
		m.add("epoch", "The epoch of the server's data, or 0.", float64(info.Parts("position").Int("epoch")))
		m.add("refusing", "Whether the server refuses its master, or writes, to protect data.", flag(info["refusal"] != ""))
	}
	state := info["quorum_state"]
	if state != "" {
		m.add("quorum_ok", "Whether the node is serving, or following, under durability quorum.", flag(state == "serving" || state == "following"))
	}
	for _, replica := range info.Series("slave") {
		address := net.JoinHostPort(replica["ip"], replica["port"])
		behind := max(0, info.Int("master_repl_offset")-replica.Int("offset"))
		m.add("replica_online", "Whether the replica has finished its full sync.", flag(replica["state"] == "online"), "replica", address)
		m.add("replica_lag_bytes", "Bytes that the replica has not acknowledged.", float64(behind), "replica", address)
		m.add("replica_lag_seconds", "Time since the replica was heard from.", float64(replica.Int("lag")), "replica", address)
	}
	for i, master := range info.Series("master") {
		// The name may hold commas, and comes first.
		line := strings.TrimPrefix(info["master"+strconv.Itoa(i)], "name=")
		name := line[:max(0, strings.LastIndex(line, ",status="))]
		m.add("sentinel_master_ok", "Whether this sentinel finds the master up.", flag(master["status"] == "ok"), "master", name)
		m.add("sentinel_known_replicas", "Replicas known for the master, up or not.", float64(master.Int("slaves")), "master", name)
		m.add("sentinel_known_sentinels", "Sentinels known for the master, this one included.", float64(master.Int("sentinels")), "master", name)
	}
}
