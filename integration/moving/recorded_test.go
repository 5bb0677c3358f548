package moving_test

import (
	"bufio"
	"bytes"
	"flag"
	"io"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/resp"
)

var record = flag.Bool("record", false, "write what the peers send to testdata")

// serveOnce gives the first connection to a new port to serve, and returns that port.
func serveOnce(t *testing.T, serve func(net.Conn)) int {
	port := harness.Port(t)
	listener, err := net.Listen("tcp", harness.Addr(port))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			defer conn.Close()
			serve(conn)
		}
	}()
	return port
}

// tap passes a master's bytes to one replica, and keeps them.
type tap struct {
	port   int
	master *harness.Server
	mutex  sync.Mutex
	sent   []byte
}

func newTap(t *testing.T, master *harness.Server) *tap {
	p := &tap{master: master}
	p.port = serveOnce(t, func(replica net.Conn) {
		upstream, err := net.Dial("tcp", master.Addr)
		if err != nil {
			return
		}
		go func() {
			defer upstream.Close()
			_, _ = io.Copy(upstream, replica)
		}()
		_, _ = io.Copy(io.MultiWriter(p, replica), upstream)
	})
	return p
}

func (p *tap) Write(data []byte) (int, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.sent = append(p.sent, data...)
	return len(data), nil
}

// finish checks that the stream had some commands in it. Under -record it keeps the stream, the
// offset at its end and the master's own snapshot there.
func (p *tap) finish(t *testing.T, name string, replica *harness.Server, commands ...string) {
	t.Helper()
	offset, snapshot := replica.Info("replication")["slave_repl_offset"], saved(t, p.master)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	stream := p.sent[bytes.Index(p.sent, []byte("+FULLRESYNC")):]
	for _, command := range commands {
		if !bytes.Contains(bytes.ToUpper(stream), []byte("\n"+command+"\r")) {
			t.Errorf("the stream %s has no %s", name, command)
		}
	}
	for suffix, content := range map[string][]byte{".stream": stream, ".offset": []byte(offset), ".rdb": snapshot} {
		if *record {
			if err := os.WriteFile(filepath.Join("testdata", strings.ToLower(name)+suffix), content, 0o644); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestStreamOfEveryForm(t *testing.T) {
	harness.EachPeer(t, func(t *testing.T, peer harness.Peer) {
		t.Parallel()
		source, ours := harness.StartPeer(t, peer), harness.Start(t)
		populate(t, source, peer, 20)
		between := newTap(t, source)
		follow(ours, between.port)
		awaitOffset(t, ours, 0)
		for round := range 5 {
			writeRound(t, source.Client(), peer, round)
		}
		awaitReaping(t, source)
		catchUp(t, source, ours)
		expectSame(t, source, ours)
		between.finish(t, string(peer), ours, "HSETEX", "HPEXPIREAT", "HPERSIST", "HDEL", "MSETEX")
	})
}

// replay plays a master that gives no INFO, and answers PSYNC with a recording.
func replay(replica net.Conn, stream []byte) {
	for in := bufio.NewReader(replica); ; {
		command, err := resp.ReadValue(in)
		if err != nil {
			return
		}
		switch command.Items[0].Text {
		case "INFO":
			_, _ = io.WriteString(replica, "-NOPERM\r\n")
		case "PSYNC":
			sendRecording(replica, in, stream)
			return
		default:
			_, _ = io.WriteString(replica, "+OK\r\n")
		}
	}
}

// sendRecording holds the commands back until the snapshot is acknowledged, as a master does.
func sendRecording(replica net.Conn, in *bufio.Reader, stream []byte) {
	const markBytes = 40
	start := bytes.Index(stream, []byte("$EOF:")) + len("$EOF:")
	end := bytes.LastIndex(stream, stream[start:start+markBytes]) + markBytes
	_, _ = replica.Write(stream[:end])
	_, _ = in.ReadString('*')
	_, _ = replica.Write(stream[end:])
	_, _ = io.Copy(io.Discard, in)
}

func TestRecordedStreams(t *testing.T) {
	for _, name := range []string{"redis8", "valkey", "redis8-source", "redis8-target", "valkey-source", "valkey-target"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			kept := func(suffix string) []byte {
				content, err := os.ReadFile(filepath.Join("testdata", name+suffix))
				if err != nil {
					t.Fatal(err)
				}
				return content
			}
			stream, want := kept(".stream"), startOn(t, kept(".rdb"))
			offset, _ := strconv.ParseInt(string(kept(".offset")), 10, 64)
			ours := harness.Start(t, "appendonly yes")
			follow(ours, serveOnce(t, func(replica net.Conn) { replay(replica, stream) }))
			awaitOffset(t, ours, offset)
			expectSame(t, want, ours)

			ours.Do("REPLICAOF", "NO", "ONE")
			ours.WaitForInfo("aof_rewrite_scheduled", "0")
			ours.WaitForInfo("aof_rewrite_in_progress", "0")
			ours.Stop()
			ours.Restart()
			expectSame(t, want, ours)
		})
	}
}

func TestFilesThatThePeersSaved(t *testing.T) {
	for file, c := range map[string]struct {
		commands []string
		// digest is what DEBUG DIGEST gave in the server that saved the file. Valkey's ignores field expiry.
		digest string
	}{
		"redis-8.6.2.rdb":        {[]string{"commands.txt"}, "8f65612419b489b153d6ae99107cb81107407e01"},
		"valkey-9.1.0.rdb":       {[]string{"commands.txt"}, "8f65612419b489b153d6ae99107cb81107407e01"},
		"redis-8.6.2-newer.rdb":  {[]string{"commands.txt", "commands-newer.txt", "commands-newer-redis.txt"}, "db45e482dc9bd61d51ef6301e5c6edf21647ae5c"},
		"valkey-9.1.0-newer.rdb": {[]string{"commands.txt", "commands-newer.txt"}, ""},
	} {
		t.Run(file, func(t *testing.T) {
			t.Parallel()
			loaded, typed := startOn(t, []byte(sample(t, file))), harness.Start(t)
			client := typed.Client()
			for _, name := range c.commands {
				run(t, client, sample(t, name))
			}
			expectSame(t, typed, loaded)
			if c.digest != "" {
				loaded.Client().Expect(c.digest, "DEBUG", "DIGEST")
			}
			output, status := harness.Run(t, harness.Binary(t), "check-rdb", filepath.Join(loaded.Dir, "dump.rdb"))
			if status != 0 || !strings.Contains(output, "Checksum OK") {
				t.Errorf("check-rdb exits with %d:\n%s", status, output)
			}
		})
	}
}
