package peers

import (
	"bytes"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/actors/internal/tree"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func TestFileOfVersionOneOpensAndOthersArePassedOver(t *testing.T) {
	var log bytes.Buffer
	system := tree.New(slog.New(slog.NewTextHandler(&log, nil)), func(err error) { t.Error(err) })
	known := Recall(system, "testdata/version1.peers")
	if known.GetMasterName() != "mymaster" || known.Sentinels[0].Address != "127.0.0.1:26379" || known.Servers[0].Id != "0123456789abcdef" {
		t.Fatalf("got %v", known)
	}
	path := filepath.Join(t.TempDir(), "dump.rdb.peers")
	if save(system.Disk(), &pb.PeersSave{Path: path, Peers: known}) != nil || !proto.Equal(Recall(system, path), known) || log.Len() > 0 {
		t.Errorf("it did not come back as it was saved: %s", &log)
	}
	if save(system.Disk(), &pb.PeersSave{Path: path, Peers: &pb.KnownPeers{Version: 2}}) != nil || Recall(system, path) != nil || !strings.Contains(log.String(), "version 2") {
		t.Errorf("a later version gave %s", &log)
	}
}
