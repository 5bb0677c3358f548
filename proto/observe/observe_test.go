package observe

import (
	"bufio"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/proto/resp"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func decode(t *testing.T, encoded string) (*pb.ActorTree, error) {
	value, err := resp.ReadValue(bufio.NewReader(strings.NewReader(encoded)))
	if err != nil {
		t.Fatal(err)
	}
	return ReadTree(value)
}

func TestTreeSurvivesBothProtocols(t *testing.T) {
	tree := &pb.ActorTree{Actors: []*pb.ActorStatus{{Path: "gateway"}, {
		Path: "keyspace", State: "busy", Detail: "two\r\nlines", MailboxDepth: 1, MessagesHandled: 2, Restarts: 3,
		HandlingTimeUs: 4, BusyForUs: 5, LastFailure: "injected", LastFailureAtMs: 6,
	}}}
	for _, resp3 := range []bool{false, true} {
		w := resp.Writer{RESP3: resp3}
		WriteTree(&w, tree)
		if got, err := decode(t, string(w.Buf)); err != nil || !proto.Equal(got, tree) {
			t.Errorf("got %v, %v", got, err)
		}
	}
}

func TestUnknownFieldsAreSkippedAndBadRepliesRefused(t *testing.T) {
	got, err := decode(t, "*1\r\n%2\r\n$5\r\nlater\r\n:1\r\n$4\r\npath\r\n$3\r\naof\r\n")
	if err != nil || got.Actors[0].Path != "aof" {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range []string{"-NOAUTH\r\n", "+OK\r\n", "*1\r\n:1\r\n", "*1\r\n*1\r\n:1\r\n", "*1\r\n*2\r\n$4\r\npath\r\n:1\r\n"} {
		if got, err := decode(t, bad); err == nil {
			t.Errorf("%q read as %v", bad, got)
		}
	}
}
