package config_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/understudy-db/understudy/integration/internal/harness"
	"github.com/understudy-db/understudy/proto/conf"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

// selectedNames returns every name that follows a dot in the code that acts on settings.
func selectedNames(t *testing.T) map[string]bool {
	names := map[string]bool{}
	collect := func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			selector, ok := node.(*ast.SelectorExpr)
			if ok {
				names[strings.TrimPrefix(selector.Sel.Name, "Get")] = true
			}
		}
		return nil
	}
	for _, place := range []string{"actors", "node", "proto/conf/command.go", "proto/conf/drift.go"} {
		err := filepath.WalkDir(filepath.Join(harness.Root(t), place), collect)
		if err != nil {
			t.Fatal(err)
		}
	}
	return names
}

// unreadDirectives names the directives whose field in the settings no code reads.
func unreadDirectives(t *testing.T) (directives []string) {
	read := selectedNames(t)
	for section := range reflect.TypeFor[pb.Settings]().Fields() {
		if !section.Type.Implements(reflect.TypeFor[proto.Message]()) {
			continue
		}
		for field := range section.Type.Elem().Fields() {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if field.IsExported() && !read[field.Name] {
				directives = append(directives, strings.ReplaceAll(name, "_", "-"))
			}
		}
	}
	return directives
}

func TestTheLogNamesEveryDirectiveWithoutEffect(t *testing.T) {
	unread := append(unreadDirectives(t), "activerehashing")
	var lines []string
	for _, name := range unread {
		pair := conf.Get(conf.Default(), name)
		if len(pair) != 2 {
			t.Fatalf("nothing reads the setting %s", name)
		}
		lines = append(lines, name+" "+conf.Join(pair[1]))
	}
	slices.Sort(unread)
	log := harness.Start(t, lines...).Log()
	if !strings.Contains(log, "no effect in Understudy: "+strings.Join(unread, ", ")+"\n") {
		t.Errorf("nothing reads %v, but the log says:\n%s", unread, log)
	}
}
