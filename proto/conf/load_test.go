package conf

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func writeFile(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o640); err != nil {
		t.Fatal(err)
	}
	return path
}

func mustLoad(t *testing.T, source Source) *pb.Settings {
	t.Helper()
	config, err := Load(source)
	if err != nil {
		t.Fatal(err)
	}
	return config.Settings
}

func loadText(t *testing.T, content string) *pb.Settings {
	t.Helper()
	return mustLoad(t, Source{File: writeFile(t, t.TempDir(), "redis.conf", content)})
}

func expect(t *testing.T, s *pb.Settings, pairs ...string) {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		if got := Get(s, pair[0]); !slices.Equal(got, pair) {
			t.Errorf("got %q, want %q", got, pair)
		}
	}
}

func TestEveryWayOfSavingAFileReadsTheSame(t *testing.T) {
	const plain = "port 7000\n# café\nmaxmemory 256mb\nrequirepass \"pä ss\"\n"
	encode := func(e encoding.Encoding) string {
		text, _ := e.NewEncoder().String(strings.ReplaceAll(plain, "\n", "\r\n"))
		return text
	}
	for name, content := range map[string]string{
		"plain":              plain,
		"CRLF":               strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(plain, "\n", "\r"),
		"byte-order mark":    "\ufeff" + plain,
		"joined files":       "\ufeff# first\n\ufeff" + plain,
		"UTF-16LE":           encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":           encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16 unmarked":    encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-32":             encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"Latin-1 comment":    "# caf\xe9 it's\n" + plain,
		"tabs and capitals":  "\tPORT\t7000 \nMaxMemory  256MB\nrequirepass 'pä ss'",
		"Ctrl-Z":             plain + "\x1a",
		"escapes and quotes": `"port" '7000'` + "\nmaxmemory 268435456\n" + `requirepass "p\xc3\xa4 ss"`,
	} {
		t.Run(name, func(t *testing.T) {
			expect(t, loadText(t, content), "port", "7000", "maxmemory", "268435456", "requirepass", "pä ss")
		})
	}
}

func TestAFileFromRedis3Loads(t *testing.T) {
	s := loadText(t, `slaveof 127.0.0.1 7000
slave-read-only no
min-slaves-to-write 2
hash-max-ziplist-entries 9
list-max-ziplist-entries 512
lua-time-limit 100
activerehashing yes
save 900 1
save 300 10
client-output-buffer-limit slave 1gb 1k 5
`)
	expect(t, s, "replicaof", "127.0.0.1 7000", "replica-read-only", "no", "min-replicas-to-write", "2",
		"hash-max-listpack-entries", "9", "busy-reply-threshold", "100", "save", "900 1 300 10",
		"client-output-buffer-limit", "normal 0 0 0 slave 1073741824 1000 5 pubsub 33554432 8388608 60")
	if got := WithoutEffect(s); !slices.Equal(got, []string{"activerehashing", "list-max-ziplist-entries"}) {
		t.Errorf("without effect: %q", got)
	}
}

func TestMistakesAreExplainedAndSecretsHidden(t *testing.T) {
	for line, want := range map[string]string{
		"maxmemroy 1gb":                      "Did you mean 'maxmemory'?",
		"max_clients 5":                      "Did you mean 'maxclients'?",
		"frobnicate yes":                     "no such directive",
		"port 6379 // the usual":             "Move the comment",
		"port 6379 #it's usual":              "Move the comment",
		"bind 127.0.0.1 # only here":         "Move the comment",
		"// a note":                          "Start a comment with #",
		"dir “/tmp”":                         "straight quotes",
		"port = 6379":                        "only a space",
		"port\u00a06379":                     "no-break",
		"maxmemory 1.5gb":                    "such as 256mb",
		"maxmemory 2 gb":                     "such as 256mb",
		"port 70000":                         "between 0 and 65535",
		"dir /no/such/place":                 "No such file or directory",
		"include /no/such/file":              "No such file or directory",
		"loadmodule /lib/json.so":            "loadmodule is not supported",
		"sentinel monitor m 127.0.0.1 1 2":   "not in sentinel mode",
		"requirepas hunter2":                 "Did you mean 'requirepass'?",
		"requirepass=hunter2":                "only a space",
		"requirepass: hunter2":               "only a space",
		"requirepass “hunter2”":              "straight quotes",
		"requirepass \x93hunter2\x94":        "straight quotes",
		"requirepass\u00a0hunter2":           "no-break",
		`requirepass "hunter2`:               "Close the quote",
		"requirepass hunter2 hunter2":        "put quotes around",
		"requirepass hunter2 // note":        "Move the comment",
		"port 6379requirepass hunter2":       "wrong number",
		"user alice on >hunter2 // note":     "Move the comment",
		"sentinel auth-pass m hunter2":       "not in sentinel mode",
		"rename-command CONFIG hunter2 more": "wrong number",
	} {
		path := writeFile(t, t.TempDir(), "redis.conf", "# first\n"+line+"\n")
		_, err := Load(Source{File: path})
		fault, ok := errors.AsType[*Error](err)
		if !ok || fault.File != path || fault.Number != 2 || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

func TestValuesThatOnlyLookLikeMistakesAreKept(t *testing.T) {
	s := loadText(t, "requirepass #1\nmasterauth \"“x”\"\nuser a on #"+strings.Repeat("0", 64)+"\nlogfile //var/log\n")
	expect(t, s, "requirepass", "#1", "masterauth", "“x”", "logfile", "//var/log")
}

func TestAValueInACodePageIsKeptWithAWarning(t *testing.T) {
	config, err := Load(Source{File: writeFile(t, t.TempDir(), "redis.conf", "# caf\xe9\nrequirepass caf\xe9\n")})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, config.Settings, "requirepass", "caf\xe9")
	if len(config.Warnings) != 1 || !strings.Contains(config.Warnings[0], "line 2: 'requirepass ...': the value is not UTF-8") {
		t.Errorf("got %q", config.Warnings)
	}
}

func TestIncludes(t *testing.T) {
	dir := t.TempDir()
	writeFile(t, dir, "a.part", "port 1\ntimeout 1\n")
	writeFile(t, dir, "b.part", "port 2\nhz 2\n")
	writeFile(t, dir, ".swap.part", "rubbish")
	main := writeFile(t, dir, "main.conf", "include *.part\ninclude none/*.conf\nhz 3\n")
	expect(t, mustLoad(t, Source{File: main}), "port", "2", "timeout", "1", "hz", "3")

	faulty := writeFile(t, dir, "b.part", "\n\ninclude main.conf\n")
	if _, err := Load(Source{File: main}); err == nil || !strings.HasPrefix(err.Error(), faulty+", line 3") || !strings.Contains(err.Error(), "includes itself") {
		t.Errorf("a cycle gave %v", err)
	}
}

func TestFilesThatAreNotConfiguration(t *testing.T) {
	for _, path := range []string{writeFile(t, t.TempDir(), "dump.rdb", "REDIS0011\xfa"), t.TempDir(), "/dev/zero"} {
		if _, err := Load(Source{File: path}); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%s gave %v", path, err)
		}
	}
}

func TestSentinelLinesAreHandedOver(t *testing.T) {
	path := writeFile(t, t.TempDir(), "sentinel.conf", "loglevel debug\nSENTINEL monitor m 127.0.0.1 1 2\n")
	config, err := Load(ParseArguments([]string{path, "--sentinel"}, nil))
	if err != nil {
		t.Fatal(err)
	}
	expect(t, config.Settings, "port", "26379", "loglevel", "debug")
	if lines := config.SentinelLines; len(lines) != 1 || lines[0].Number != 2 || lines[0].Words[2] != "m" {
		t.Errorf("got %v", lines)
	}
}

func TestCommandLine(t *testing.T) {
	file := writeFile(t, t.TempDir(), "redis.conf", "port 1\nsave 5 5\n")
	for _, c := range []struct{ arguments, want []string }{
		{[]string{file, "--port", "2", "--save", "6", "6"}, []string{"port", "2", "save", "5 5 6 6"}},
		{[]string{file, "--save", "--hz", "7"}, []string{"save", "", "hz", "7"}},
		{[]string{"--hz", "7", "--save"}, []string{"save", ""}},
		{[]string{"--maxmemory '1kb'", "--port=3"}, []string{"maxmemory", "1024", "port", "3"}},
		{[]string{"--requirepass", "--save", "--masterauth", "a\nport 9"}, []string{"requirepass", "--save", "masterauth", "a\nport 9", "port", "6379"}},
		{[]string{file, "hz", "8"}, []string{"hz", "8"}},
		{[]string{"--replicaof", "127.0.0.1 4", "--list-max-listpack-size", "-1"}, []string{"slaveof", "127.0.0.1 4", "list-max-ziplist-size", "-1"}},
		{[]string{file, "--hz", "9", "-"}, []string{"port", "5", "hz", "9"}},
		{[]string{"--sentinel", file}, []string{"port", "1", "protected-mode", "no"}},
	} {
		expect(t, mustLoad(t, ParseArguments(c.arguments, strings.NewReader("port 5\nhz 5"))), c.want...)
	}
}

func FuzzLoad(f *testing.F) {
	for _, seed := range []string{"port 1\nsave 1 1", "\xff\xfep\x00", `requirepass "a\x41`, "user a on\nuser a", "bind a // b", "'' \"\""} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		lines, _, err := decode(data)
		if err != nil || strings.Contains(strings.ToLower(strings.Join(lines, "")), "include") {
			return
		}
		config, err := Load(Source{Arguments: lines})
		if err != nil {
			if strings.ContainsAny(err.Error(), "\r\n") {
				t.Fatalf("the message breaks its line: %q", err)
			}
			return
		}
		var written []string
		for _, d := range table() {
			for _, words := range d.fileLines(config.Settings) {
				written = append(written, Join(words...))
			}
		}
		if again := mustLoad(t, Source{Arguments: written}); !slices.Equal(Get(again, "*"), Get(config.Settings, "*")) {
			t.Fatal("the settings changed when written and read back")
		}
	})
}

func FuzzJoin(f *testing.F) {
	f.Add("a b", "\"'\\\n\xff")
	f.Add("//", "“")
	f.Fuzz(func(t *testing.T, a, b string) {
		words := []string{"name", a, b}
		if line, err := parseLine("file", 1, Join(words...)); err != nil || !slices.Equal(line.Words, words) {
			t.Fatalf("%q came back as %q, %v", words, line.Words, err)
		}
	})
}
