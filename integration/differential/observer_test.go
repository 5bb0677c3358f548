package differential_test

import (
	"io"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

// A message on this channel follows each step, to subscribers and replicas alike.
const marker = "end-of-step"

// observed is a server as a client, a subscriber to key events and a replica see it.
type observed struct {
	t                           *testing.T
	client, subscriber, replica *harness.Client
	// replicaDB is the database that the replication stream has selected.
	replicaDB string
}

type outcome struct{ replies, events, effects []resp.Value }

func observe(t *testing.T, server *harness.Server, protocol string) *observed {
	o := &observed{t: t, client: server.Client(), subscriber: server.Client(), replica: server.Client()}
	o.client.Must("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	o.client.Must("HELLO", protocol)
	o.client.Must("FUNCTION", "LOAD", library)
	o.subscriber.Must("SUBSCRIBE", marker)
	o.subscriber.Must("PSUBSCRIBE", "__keyevent@*")
	o.check(o.replica.Send("SYNC"))
	var header string
	for header == "" {
		line, err := o.replica.Reader.ReadString('\n')
		o.check(err)
		header = strings.TrimSpace(line)
	}
	size, ok := resp.ParseInt(header[1:])
	if !ok {
		t.Fatalf("SYNC was answered with %q", header)
	}
	_, err := io.CopyN(io.Discard, o.replica.Reader, size)
	o.check(err)
	return o
}

func (o *observed) check(err error) {
	o.t.Helper()
	if err != nil {
		o.t.Fatal(err)
	}
}

func (o *observed) receive(from *harness.Client, step [][]string) resp.Value {
	o.t.Helper()
	value, err := from.Receive()
	if err != nil {
		o.t.Fatalf("after %q: %v", step, err)
	}
	return value
}

func (o *observed) send(step [][]string) {
	var pipeline []byte
	for _, command := range step {
		pipeline = resp.AppendCommand(pipeline, command...)
	}
	_, err := o.client.Conn.Write(resp.AppendCommand(pipeline, "PUBLISH", marker, ""))
	o.check(err)
}

func (o *observed) collect(step [][]string) (result outcome) {
	o.t.Helper()
	for range step {
		result.replies = append(result.replies, o.receive(o.client, step))
	}
	o.receive(o.client, step)
	for event := o.receive(o.subscriber, step); event.Items[1].Text != marker; event = o.receive(o.subscriber, step) {
		result.events = append(result.events, resp.Value{Kind: resp.Array, Items: event.Items[2:]})
	}
	for {
		effect := o.receive(o.replica, step)
		effect.Items[0].Text = strings.ToUpper(effect.Items[0].Text)
		switch name := effect.Items[0].Text; {
		case name == "PUBLISH" && effect.Items[1].Text == marker:
			return result
		case name == "SELECT":
			// 7.0 selects before MULTI and 7.2 after it, so each effect is shown with its database instead.
			o.replicaDB = effect.Items[1].Text
			continue
		case name != "MULTI" && name != "EXEC":
			effect.Items = append(effect.Items, resp.Value{Kind: resp.Status, Text: "db" + o.replicaDB})
		}
		result.effects = append(result.effects, effect)
	}
}
