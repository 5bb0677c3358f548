package status

import (
	"context"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/understudy-db/understudy/node/internal/dial"
)

const (
	maxNodes     = 2048
	helloChannel = "__sentinel__:hello"
	// Each sentinel says hello every two seconds.
	helloPatience = 2500 * time.Millisecond
)

// Login is a user and a password. An empty user is the default one.
type Login struct{ User, Password string }

// Options say where a survey starts, and how it is let in.
type Options struct {
	// Seeds holds at least one node. The first gives the credentials and TLS settings for all.
	Seeds []dial.Target
	// Sentinel, if set, replaces those credentials on sentinels.
	Sentinel Login
	// Timeout bounds each connection attempt and each reply.
	Timeout time.Duration
}

// Surveyor keeps connections and what it has learnt between surveys. It is not safe for concurrent use.
type Surveyor struct {
	options Options
	links   map[string]*link
	// names are the masters, of all that the sentinels watch, which belong to this group.
	names      map[string]bool
	previous   *Report
	listenedAt time.Time
}

// NewSurveyor connects to nothing yet.
func NewSurveyor(options Options) *Surveyor {
	return &Surveyor{options: options, links: map[string]*link{}, names: map[string]bool{}, previous: &Report{}}
}

// Close ends the connections.
func (s *Surveyor) Close() {
	for _, l := range s.links {
		l.close()
	}
}

// Survey asks the seeds, and every node that those asked mention.
func (s *Surveyor) Survey(ctx context.Context) *Report {
	c := &crawl{Surveyor: s, ctx: ctx, readings: map[string]*reading{}, mentioned: map[string]bool{}}
	var seeds []mention
	for _, seed := range s.options.Seeds {
		seeds = append(seeds, mention{seed.Address(), roleUnknown})
	}
	c.run(seeds)
	// A seed that says nothing now leads nowhere, and a server does not know its sentinels.
	lost := !c.anyReading(func(r *reading) bool { return r.info != nil })
	var remembered []mention
	for _, node := range s.previous.Nodes {
		if lost || node.Role == roleSentinel {
			remembered = append(remembered, mention{node.Address, node.Role})
		}
	}
	c.run(remembered)
	if !c.anyReading(c.watchesGroup) {
		c.run(c.listenForSentinels())
	}
	if c.anyReading(c.watchesGroup) {
		// The sentinels' own lists overrule memory.
		maps.DeleteFunc(c.readings, func(address string, r *reading) bool {
			return r.role == roleSentinel && !c.mentioned[address] && !c.watchesGroup(r)
		})
	}
	c.borrowFromSentinels()
	c.recallPlaces()

	var events []event
	for address, l := range s.links {
		if c.readings[address] == nil {
			l.close()
			delete(s.links, address)
		} else {
			events = append(events, l.journal.events...)
		}
	}
	report := assemble(c.readings, c.mentioned, s.names, events)
	s.previous = report
	return report
}

// recallPlaces keeps a seed that has fallen silent where it was, since no other node may mention it.
func (c *crawl) recallPlaces() {
	for _, node := range c.previous.Nodes {
		r := c.readings[node.Address]
		if r != nil && r.role == roleUnknown {
			r.role = node.Role
		}
	}
	for _, group := range c.previous.Groups {
		for _, address := range group.Replicas {
			r := c.readings[address]
			if r != nil {
				r.formerMaster = group.Master
			}
		}
	}
}

// mention is an address, and the role that the node there is said to have.
type mention struct{ address, role string }

// crawl is one survey's progress.
type crawl struct {
	*Surveyor
	ctx     context.Context
	pending sync.WaitGroup

	mu       sync.Mutex
	readings map[string]*reading
	// mentioned holds the addresses that the nodes themselves use.
	mentioned map[string]bool
}

func (c *crawl) run(start []mention) {
	c.mu.Lock()
	for _, m := range start {
		c.visit(m)
	}
	c.mu.Unlock()
	c.pending.Wait()
}

// visit needs the lock.
func (c *crawl) visit(m mention) {
	_, visited := c.readings[m.address]
	if visited || len(c.readings) >= maxNodes {
		return
	}
	l := c.link(m)
	if l == nil {
		return
	}
	c.readings[m.address] = nil
	c.pending.Go(func() {
		r := l.read(c.ctx)
		r.address, r.role = m.address, m.role
		c.mu.Lock()
		defer c.mu.Unlock()
		c.readings[m.address] = r
		if c.seed(m.address) >= 0 {
			for _, w := range r.watches {
				c.names[w.name] = true
			}
		}
		for _, next := range r.mentions(c.names) {
			c.mentioned[next.address] = true
			c.visit(next)
		}
	})
}

func (s *Surveyor) seed(address string) int {
	return slices.IndexFunc(s.options.Seeds, func(seed dial.Target) bool { return seed.Address() == address })
}

// link returns nil for anything but a seed or HOST:PORT, so no node can name a socket or a URL.
func (s *Surveyor) link(m mention) *link {
	l := s.links[m.address]
	if l != nil {
		return l
	}
	target := s.options.Seeds[0]
	i := s.seed(m.address)
	if i >= 0 {
		target = s.options.Seeds[i]
	} else {
		host, port, _ := net.SplitHostPort(m.address) // empty if it is neither
		number, err := strconv.ParseUint(port, 10, 16)
		if err != nil || number == 0 || host == "" {
			return nil
		}
		target.Host, target.Port, target.Socket = host, int(number), ""
	}
	logins := []Login{{target.User, target.Password}}
	own := s.options.Sentinel
	if own != (Login{}) && m.role == roleSentinel {
		logins = []Login{own}
	} else if m.role == roleUnknown {
		logins = append(logins, own)
	}
	target.User, target.Password, target.Database, target.RESP3 = "", "", 0, false
	l = &link{target: target, timeout: s.options.Timeout, logins: slices.DeleteFunc(logins, func(l Login) bool { return l == Login{} })}
	s.links[m.address] = l
	return l
}

func (r *reading) mentions(names map[string]bool) (found []mention) {
	for _, w := range r.watches {
		if !names[w.name] {
			continue
		}
		found = append(found, mention{r.locate(w.master["ip"], w.master["port"]), roleMaster})
		for _, replica := range w.replicas {
			found = append(found, mention{r.locate(replica["ip"], replica["port"]), roleReplica})
		}
		for _, peer := range w.peers {
			found = append(found, mention{r.locate(peer["ip"], peer["port"]), roleSentinel})
		}
	}
	for _, member := range r.members {
		if !member.has("noaddr") {
			found = append(found, mention{member.address, member.role()})
		}
	}
	if len(r.members) > 0 {
		return found
	}
	if r.info.Has("master_host") {
		found = append(found, mention{r.locate(r.info["master_host"], r.info["master_port"]), roleMaster})
	}
	for _, replica := range r.info.Series("slave") {
		found = append(found, mention{r.locate(replica["ip"], replica["port"]), roleReplica})
	}
	return found
}

func (c *crawl) anyReading(test func(*reading) bool) bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(c.readings)), test)
}

func (c *crawl) watchesGroup(r *reading) bool {
	return slices.ContainsFunc(r.watches, func(w watch) bool { return c.names[w.name] })
}

// listenForSentinels waits for a hello, if a server has subscribers to that channel.
func (c *crawl) listenForSentinels() []mention {
	if time.Since(c.listenedAt) < slowPeriod {
		return nil
	}
	for _, address := range slices.Sorted(maps.Keys(c.readings)) {
		r := c.readings[address]
		if !r.watched {
			continue
		}
		c.listenedAt = time.Now()
		l := c.links[address].another()
		defer l.close()
		l.connect(c.ctx)
		if l.do("SUBSCRIBE", helloChannel).Err() != nil || l.client == nil {
			return nil
		}
		l.client.Timeout = max(helloPatience, l.timeout)
		message, err := l.client.Receive()
		if err != nil || len(message.Items) != 3 {
			return nil
		}
		// Host, port, id, epoch, the master's name, and its host, port and epoch.
		words := strings.Split(message.Items[2].Text, ",")
		if len(words) < 8 {
			return nil
		}
		c.names[strings.Join(words[4:len(words)-3], ",")] = true
		return []mention{{r.locate(words[0], words[1]), roleSentinel}}
	}
	return nil
}

// another returns a separate link to the same node.
func (l *link) another() *link { return &link{target: l.target, logins: l.logins, timeout: l.timeout} }

// borrowFromSentinels describes a server that denied us from the INFO that a sentinel last had of it.
func (c *crawl) borrowFromSentinels() {
	denied := func(r *reading) bool { return r.state == stateDenied && r.role != roleSentinel }
	for _, address := range slices.Sorted(maps.Keys(c.readings)) {
		sentinel := c.readings[address]
		for _, w := range sentinel.watches {
			if !c.names[w.name] || !c.anyReading(denied) {
				continue
			}
			reply := c.links[address].do("SENTINEL", "INFO-CACHE", w.name)
			if len(reply.Items) != 2 {
				continue
			}
			for _, entry := range reply.Items[1].Items {
				if len(entry.Items) != 2 {
					continue
				}
				info := dial.ParseInfo(entry.Items[1].Text)
				for _, server := range append([]dial.Info{w.master}, w.replicas...) {
					r := c.readings[sentinel.locate(server["ip"], server["port"])]
					if r != nil && denied(r) && info.Has("run_id") && info["run_id"] == server["runid"] && !hasFlag(server, "s_down") {
						r.state, r.info, r.via = stateOK, info, address
					}
				}
			}
		}
	}
}
