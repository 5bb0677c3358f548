package launcher

import (
	"errors"
	"fmt"
	"net"
	"strconv"

	"github.com/understudy-db/understudy/node/internal/admin"
	"github.com/understudy-db/understudy/node/internal/dial"
)

const (
	defaultAdminPort = 8379
	// If the default ports are taken, so many blocks above them are tried.
	adminBlocks    = 20
	adminBlockSize = 100
)

// servePage gives each member an admin port above the page's. The launcher serves the page itself,
// so that its address outlives any node.
func (g *group) servePage() (stop func() error, err error) {
	members := g.all()
	if g.AdminPort == 0 {
		return func() error { return nil }, nil
	} else if g.AdminPort < 0 || g.AdminPort > 65535-len(members) {
		return nil, fmt.Errorf("--admin-port must be from 0 to %d", 65535-len(members))
	}
	first := g.AdminPort
	listener, err := claimPorts(first, members)
	for block := 1; err != nil && g.AdminPort == defaultAdminPort && block < adminBlocks; block++ {
		first += adminBlockSize
		listener, err = claimPorts(first, members)
	}
	if err != nil {
		return nil, fmt.Errorf("the page and the admin ports need ports %d to %d (%w): move them with --admin-port, or give it 0", first, first+len(members), err)
	}
	var seeds []dial.Target
	for i, m := range members {
		m.adminPort = first + 1 + i
		seeds = append(seeds, m.target())
	}
	g.pageURL = "http://" + listener.Addr().String()
	return admin.ForGroup(listener, seeds).Close, nil
}

// claimPorts listens on the first port, which keeps another launcher from choosing the same block.
func claimPorts(first int, members []*member) (net.Listener, error) {
	listen := func(port int) (net.Listener, error) {
		return net.Listen("tcp", net.JoinHostPort(host, strconv.Itoa(port)))
	}
	for _, m := range members {
		if m.port >= first && m.port <= first+len(members) {
			return nil, fmt.Errorf("%s has port %d", m.name, m.port)
		}
	}
	page, err := listen(first)
	if err != nil {
		return nil, err
	}
	for i := range members {
		probe, err := listen(first + 1 + i)
		if err != nil {
			return nil, errors.Join(err, page.Close())
		}
		probe.Close()
	}
	return page, nil
}

func (m *member) adminAddress() string {
	if m.adminPort == 0 {
		return "off"
	}
	return net.JoinHostPort(host, strconv.Itoa(m.adminPort))
}
