// Package imports_test keeps the module's layers apart.
package imports_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/understudy-db/understudy/integration/internal/harness"
)

const module = "github.com/understudy-db/understudy/"

// A layer may import itself and those after it.
var layers = []string{"cmd", "node", "actors", "proto"}

const keyspace = "actors/keyspace/internal"

// The stand-in for the actors in tests serves files itself.
var mayUseOS = []string{keyspace + "/engine/enginetest"}

func within(path, dir string) bool { return path == dir || strings.HasPrefix(path, dir+"/") }

func touchesFiles(path string) bool {
	return within(path, "os") || slices.Contains([]string{
		"io/ioutil", "syscall", module + "actors/internal/disk", module + "actors/internal/files", module + "actors/internal/logdir",
	}, path)
}

// violation says what is wrong with one package importing another, if anything.
func violation(from, to string) string {
	if strings.HasPrefix(to, "github.com/asynkron/protoactor-go/remote") {
		return "remote actors have no authentication"
	}
	if to == "C" {
		return "the binary builds without cgo"
	}
	if within(from, keyspace) && touchesFiles(to) && !slices.Contains(mayUseOS, from) {
		return "the keyspace never touches a file: ask the actor that owns it"
	}
	if within(from, keyspace+"/command") && within(to, module+keyspace+"/engine") && !strings.HasSuffix(from, "test") {
		return "a command on data sees only its call, the data and its reply"
	}
	to, ours := strings.CutPrefix(to, module)
	if !ours {
		return ""
	}
	importer, imported := strings.Split(from, "/"), strings.Split(to, "/")
	if slices.Index(layers, imported[0]) < slices.Index(layers, importer[0]) {
		return "imports run one way: " + strings.Join(layers, " → ")
	}
	isActor := imported[0] == "actors" && len(imported) > 1 && imported[1] != "internal"
	if isActor && importer[0] == "actors" && (len(importer) == 1 || importer[1] != imported[1]) {
		return "an actor knows another by path and message type only"
	}
	return ""
}

func TestImportsFollowTheRules(t *testing.T) {
	root, checked := harness.Root(t), 0
	for _, layer := range layers {
		err := filepath.WalkDir(filepath.Join(root, layer), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
				return err
			}
			file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
			if err != nil {
				return err
			}
			name := strings.TrimPrefix(path, root+"/")
			for _, imported := range file.Imports {
				checked++
				rule := violation(filepath.Dir(name), strings.Trim(imported.Path.Value, `"`))
				if rule != "" {
					t.Errorf("%s imports %s, but %s", name, imported.Path.Value, rule)
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if checked == 0 {
		t.Fatal("found no imports")
	}
}

func TestTheRulesCatchViolations(t *testing.T) {
	for _, c := range []struct {
		from, to string
		allowed  bool
	}{
		{"node", "actors/gateway", true},
		{"actors/aof", "actors/internal/tree", true},
		{"actors/keyspace", "actors/keyspace/internal/store", true},
		{"actors/aof", "actors/keyspace", false},
		{keyspace + "/memory", "actors/internal/disk", false},
		{keyspace + "/memory", keyspace + "/engine", true},
		{keyspace + "/command/lists", keyspace + "/engine", false},
		{"actors/internal/tree", "actors/gateway", false},
		{"proto/conf", "actors", false},
		{"actors/gateway", "node", false},
		{"cmd/understudy", "integration/bench", false},
	} {
		rule := violation(c.from, module+c.to)
		if (rule == "") != c.allowed {
			t.Errorf("%s importing %s: %q", c.from, c.to, rule)
		}
	}
}
