// Package join starts a node as one of a fixed set of servers and sentinels, all of which get the same
// arguments but for their own address. On a node's first boot it asks the others who the master is
// and writes the node's config file. From then on that file remembers.
package join

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
	"github.com/understudy-db/understudy/proto/conf"
)

const (
	serverPort, sentinelPort = 6379, 26379
	retryPeriod              = 250 * time.Millisecond
)

// Options describe a group and this node's place in it. An address is HOST or HOST:PORT.
type Options struct {
	File      string
	Self      string
	Servers   []string
	Sentinels []string
	Name      string
	// Access says how to be let in by the others. A password with no user becomes this node's too.
	Access dial.Target
}

type group struct {
	name               string
	self               dial.Target
	isSentinel         bool
	servers, sentinels []dial.Target
}

// Prepare makes sure that the config file exists, and says on out what it waits for. It returns the
// arguments to run the node with, and whether that is a sentinel.
func Prepare(ctx context.Context, options Options, out io.Writer) (arguments []string, sentinel bool, err error) {
	g, err := newGroup(options)
	if err != nil {
		return nil, false, err
	}
	_, err = os.Stat(options.File)
	if errors.Is(err, fs.ErrNotExist) {
		err = g.firstBoot(ctx, options.File, out)
	}
	return append([]string{options.File}, g.passwordArguments()...), g.isSentinel, err
}

func newGroup(options Options) (g *group, err error) {
	g = &group{name: options.Name}
	g.servers, err = targets(options.Access, serverPort, options.Servers)
	if err != nil {
		return nil, fmt.Errorf("--servers: %w", err)
	}
	g.sentinels, err = targets(options.Access, sentinelPort, options.Sentinels)
	if err != nil {
		return nil, fmt.Errorf("--sentinels: %w", err)
	}
	asServer, asSentinel := slices.Index(options.Servers, options.Self), slices.Index(options.Sentinels, options.Self)
	switch {
	case asServer >= 0 && asSentinel >= 0:
		return nil, fmt.Errorf("%s is in both --servers and --sentinels: add the ports to tell them apart", options.Self)
	case asServer >= 0:
		g.self = g.servers[asServer]
	case asSentinel >= 0:
		g.self, g.isSentinel = g.sentinels[asSentinel], true
	default:
		return nil, fmt.Errorf("--self is %q, which is in neither --servers nor --sentinels", options.Self)
	}
	return g, nil
}

func targets(access dial.Target, defaultPort int, addresses []string) (list []dial.Target, err error) {
	if len(addresses) == 0 {
		return nil, errors.New("the list is empty")
	}
	access.Host, access.Port = "", defaultPort
	for _, address := range addresses {
		if strings.Contains(address, "/") {
			return nil, errors.New("an address must be HOST or HOST:PORT")
		}
		target, err := access.At(address)
		switch {
		case err != nil:
			return nil, err
		case target.Host == "":
			return nil, fmt.Errorf("the address %q has no host", address)
		case slices.Contains(list, target):
			return nil, fmt.Errorf("%s is listed twice", target.Address())
		}
		list = append(list, target)
	}
	return list, nil
}

// passwordArguments are given at every start, so that a changed password takes effect.
func (g *group) passwordArguments() []string {
	password := g.self.Password
	switch {
	case password == "" || g.self.User != "":
		return nil
	case g.isSentinel:
		return []string{"--" + conf.Join("requirepass", password), "--" + conf.Join("sentinel", "auth-pass", g.name, password)}
	}
	return []string{"--" + conf.Join("requirepass", password), "--" + conf.Join("masterauth", password)}
}

func (g *group) firstBoot(ctx context.Context, path string, out io.Writer) error {
	// Made before the wait, so that a volume that cannot be written shows at once.
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return fmt.Errorf("can't create the config file: %w", err)
	}
	defer file.Close()
	master, err := g.awaitMaster(ctx, out)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "First boot of %s: the master is %s.\n", g.self.Address(), master.Address())
	_, err = file.WriteString(g.configText(master))
	if err != nil {
		return err
	}
	return publish(file, path)
}

func (g *group) awaitMaster(ctx context.Context, out io.Writer) (dial.Target, error) {
	for said := ""; ; {
		master, obstacle := g.decide(g.survey(ctx))
		if obstacle == "" {
			return master, ctx.Err()
		}
		if obstacle != said {
			said = obstacle
			fmt.Fprintf(out, "Not starting as a new master yet: %s.\n", obstacle)
		}
		select {
		case <-ctx.Done():
			return master, ctx.Err()
		case <-time.After(retryPeriod):
		}
	}
}

func (g *group) configText(master dial.Target) string {
	host, port, masterPort := g.self.Host, strconv.Itoa(g.self.Port), strconv.Itoa(master.Port)
	lines := []string{"# This node's place in its group. 'understudy join' wrote it, and failovers rewrite it."}
	add := func(words ...string) { lines = append(lines, conf.Join(words...)) }
	add("port", port)
	if g.isSentinel {
		add("sentinel", "resolve-hostnames", "yes")
		add("sentinel", "announce-hostnames", "yes")
		add("sentinel", "announce-ip", host)
		add("sentinel", "monitor", g.name, master.Host, masterPort, strconv.Itoa(len(g.sentinels)/2+1))
	} else {
		add("replica-announce-ip", host)
		if master != g.self {
			add("replicaof", master.Host, masterPort)
		}
	}
	return strings.Join(lines, "\n") + "\n"
}

// publish lets a crash leave the whole file or none. An empty one would start a master.
func publish(file *os.File, path string) error {
	err := file.Sync()
	if err != nil {
		return err
	}
	err = os.Rename(file.Name(), path)
	if err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
