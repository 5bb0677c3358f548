// Package movecheck says whether a Redis or Valkey, or its files, can move to Understudy, and by which steps.
//
// It only reads. It keeps no list of what Understudy supports: directives go through the real parser, data through
// the real readers, and commands, users and functions to a keyspace that has no clients. What it could not look at
// is reported as such, and keeps the verdict from being a yes.
package movecheck

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace"
	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/conf"
	"github.com/understudy-db/understudy/proto/rdb"
)

const maxExampleKeys = 3

type checker struct {
	*Report
	probe    *keyspace.Probe
	progress io.Writer
	// lacking counts the uses of commands that Understudy does not have.
	lacking map[string]int64
	modules map[string]*rdb.ModuleData
	// databases is the least that the databases directive must be.
	databases int64
	// idempotent says that a snapshot has a stream with idempotent producers.
	idempotent bool
	situation
}

// Run checks a file or directory, or else the server at an address. An error means that there is no report.
func Run(ctx context.Context, source string, access dial.Target, progress io.Writer) (*Report, error) {
	probe, err := keyspace.NewProbe(conf.Default())
	if err != nil {
		return nil, err
	}
	defer probe.Close()
	c := &checker{Report: newReport(source), probe: probe, progress: progress, lacking: map[string]int64{}, modules: map[string]*rdb.ModuleData{}}
	if isPath(source) {
		err = c.checkPath(source)
	} else {
		err = c.checkAddress(ctx, source, access)
	}
	if err != nil {
		return nil, err
	}
	c.sumUp()
	return c.Report, nil
}

// isPath takes what looks like a file's name for one even if it is missing, so that a slip contacts no host.
func isPath(source string) bool {
	if strings.Contains(source, "://") {
		return false
	}
	info, err := os.Stat(source)
	if err == nil {
		return info.Mode().Type() != fs.ModeSocket
	}
	endings := []string{".rdb", ".aof", ".manifest", ".conf", ".acl"}
	return strings.Contains(source, "/") || slices.Contains(endings, strings.ToLower(filepath.Ext(source))) || errors.Is(err, fs.ErrPermission)
}

func (c *checker) addModuleData(found rdb.ModuleData) {
	all := c.modules[found.Name]
	if all == nil {
		all = &rdb.ModuleData{Name: found.Name}
		c.modules[found.Name] = all
	}
	all.Keys += found.Keys
	all.Global = all.Global || found.Global
	all.Examples = append(all.Examples, found.Examples[:min(len(found.Examples), maxExampleKeys-len(all.Examples))]...)
}

func (c *checker) checkLibrary(code string) {
	c.Libraries++
	err := c.probe.Try("FUNCTION", "LOAD", "REPLACE", code)
	if err != nil {
		header, _, _ := strings.Cut(code, "\n")
		c.find(blocker, "functions", "The library %.80q does not load: %v. Change or delete it at the source.", header, err)
	}
}

func (c *checker) sumUp() {
	for _, name := range slices.Sorted(maps.Keys(c.modules)) {
		c.find(blocker, "data", "It has %s. Understudy runs no modules: convert or delete that data first.", c.modules[name])
	}
	var commands []string
	for _, name := range slices.Sorted(maps.Keys(c.lacking)) {
		commands = append(commands, fmt.Sprintf("%s (%d)", name, c.lacking[name]))
	}
	if len(commands) > 0 {
		c.find(blocker, "commands", "These commands are in use, and Understudy lacks them: %s. %s", strings.Join(commands, ", "), c.commandsWayOut())
	}
	if c.databases > conf.Default().Keyspace.Databases && !c.hasConfig {
		c.find(note, "directives", "There are keys in database %d, so Understudy needs 'databases %d' or more.", c.databases-1, c.databases)
	}
	c.conclude()
	if c.Verdict != blocked {
		c.Steps, c.WayBack = c.steps(), c.wayBack()
	}
}

func (c *checker) commandsWayOut() string {
	if c.live {
		return "Once no client sends them any more, run CONFIG RESETSTAT there and check again."
	}
	return "Once their keys are gone, run BGREWRITEAOF at the source and check again."
}
