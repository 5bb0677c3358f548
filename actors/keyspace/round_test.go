package keyspace

import (
	"log/slog"
	"strconv"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	"github.com/understudy-db/understudy/actors/keyspace/internal/engine"
	"github.com/understudy-db/understudy/actors/keyspace/internal/server"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

type silentHost struct{}

func (silentHost) Send(string, proto.Message) {}
func (silentHost) Wake(time.Duration)         {}
func (silentHost) Fatal(err error)            { panic(err) }

const pairsPerRound = 8

// repeatedRound returns a function that gives a keyspace with every feature one round of SETs and GETs.
func repeatedRound(t testing.TB) func() {
	settings := conf.Default()
	settings.Process.Dir = t.TempDir()
	e := engine.New(silentHost{}, slog.New(slog.DiscardHandler), settings)
	t.Cleanup(e.Close)
	_, err := server.Install(e, tree.New(e.Log, func(error) {}), nil)
	if err != nil {
		t.Fatal(err)
	}
	e.Receive(&pb.DataAdopted{})
	round := &pb.Round{Loop: "loop", Output: &pb.Output{}, Opened: []*pb.ConnectionOpened{{Connection: 1, Local: true}}}
	e.Receive(round)

	round.Opened, round.Commands = nil, &pb.Commands{}
	round.Batches = []*pb.Batch{{Connection: 1, CommandCount: 2 * pairsPerRound}}
	for i := range pairsPerRound {
		key := []byte("key:" + strconv.Itoa(i))
		round.Commands.Args = append(round.Commands.Args, []byte("SET"), key, []byte("abc"), []byte("GET"), key)
		round.Commands.ArgCounts = append(round.Commands.ArgCounts, 3, 2)
	}
	return func() {
		round.SpareBuffers = append(round.SpareBuffers, round.Output.Replies[0].Data)
		round.Output.Replies = round.Output.Replies[:0]
		e.Receive(round)
		replies := round.Output.Replies[0].Data
		if len(replies) != pairsPerRound*len("+OK\r\n$3\r\nabc\r\n") {
			t.Fatalf("got %q", replies)
		}
	}
}

func TestARoundAllocatesNothing(t *testing.T) {
	allocations := testing.AllocsPerRun(100, repeatedRound(t))
	if allocations != 0 {
		t.Errorf("a round made %v allocations", allocations)
	}
}

func BenchmarkRound(b *testing.B) {
	round := repeatedRound(b)
	for b.Loop() {
		round()
	}
}
