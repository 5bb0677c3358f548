package sim

import "slices"

const (
	retransmitMs  = 200
	dialTimeoutMs = 3000
)

// Weather is how badly a network behaves.
type Weather struct {
	// Loss and Duplication are probabilities. A connection makes up for a loss with a delay.
	Loss, Duplication float64
	// MaxDelayMs bounds the time of one crossing.
	MaxDelayMs int64
}

// Network joins processes by messages and by connections.
type Network struct {
	Weather
	world *World
	cut   map[[2]*Process]bool
}

// NewNetwork returns a quick and reliable network.
func (w *World) NewNetwork() *Network {
	return &Network{Weather: Weather{MaxDelayMs: 2}, world: w, cut: map[[2]*Process]bool{}}
}

// Cut stops traffic in one direction.
func (n *Network) Cut(from, to *Process) { n.cut[[2]*Process{from, to}] = true }

// Split stops all traffic between two sets of processes.
func (n *Network) Split(left, right []*Process) {
	for _, a := range left {
		for _, b := range right {
			n.Cut(a, b)
			n.Cut(b, a)
		}
	}
}

// Heal undoes every cut.
func (n *Network) Heal() { clear(n.cut) }

// Joined reports whether traffic passes both ways.
func (n *Network) Joined(a, b *Process) bool { return n.passes(a, b) && n.passes(b, a) }

func (n *Network) passes(from, to *Process) bool { return !n.cut[[2]*Process{from, to}] }

func (n *Network) delayMs() int64 { return n.world.Between(0, n.MaxDelayMs) }

// Send carries a message that may be lost, repeated or overtaken. It arrives at whichever life of
// the receiver is running by then.
func (n *Network) Send(from, to *Process, arrive func()) {
	if !n.passes(from, to) || n.world.Chance(n.Loss) {
		return
	}
	n.world.After(n.delayMs(), func() { to.run(arrive) })
	if n.world.Chance(n.Duplication) {
		n.world.After(n.delayMs()*n.world.Between(1, 20), func() { to.run(arrive) })
	}
}

// Conn is one end of a connection. What it sends arrives in order, or waits out a cut.
type Conn struct {
	// Closed runs when the other end has closed.
	Closed func()
	Peer   *Conn

	network *Network
	owner   *Process
	closed  bool
	unsent  []func()
}

// Dial calls done in the caller, with nil if the connection was refused or timed out. A paused
// process accepts connections, as its kernel would.
func (n *Network) Dial(from, to *Process, done func(*Conn)) {
	if to == nil || !n.Joined(from, to) {
		from.After(dialTimeoutMs, func() { done(nil) })
		return
	}
	from.After(n.delayMs()+n.delayMs(), func() {
		if !to.up {
			done(nil)
			return
		}
		near, far := &Conn{network: n, owner: from}, &Conn{network: n, owner: to}
		near.Peer, far.Peer = far, near
		from.conns, to.conns = append(from.conns, near), append(to.conns, far)
		done(near)
	})
}

// Open reports whether this end has not been closed, nor heard that the other has.
func (c *Conn) Open() bool { return !c.closed }

// Send runs an action at the other end, if that is still open by then.
func (c *Conn) Send(arrive func()) {
	if !c.closed {
		c.transmit(arrive)
	}
}

func (c *Conn) transmit(arrive func()) {
	if c.unsent = append(c.unsent, arrive); len(c.unsent) == 1 {
		c.network.world.After(c.network.delayMs(), c.deliver)
	}
}

func (c *Conn) deliver() {
	n, far := c.network, c.Peer
	if !far.closed && (!n.passes(c.owner, far.owner) || n.world.Chance(n.Loss)) {
		n.world.After(retransmitMs, c.deliver)
		return
	}
	arrived := c.unsent
	c.unsent = nil
	for _, arrive := range arrived {
		far.owner.run(func() {
			if !far.closed {
				arrive()
			}
		})
	}
}

// Close ends the connection after what has been sent.
func (c *Conn) Close() {
	if c.closed {
		return
	}
	c.end()
	c.transmit(func() {
		c.Peer.end()
		if c.Peer.Closed != nil {
			c.Peer.Closed()
		}
	})
}

// Abort is Close, but what has not arrived yet never does.
func (c *Conn) Abort() {
	for i := range c.unsent {
		if !c.closed {
			c.unsent[i] = func() {}
		}
	}
	c.Close()
}

func (c *Conn) end() {
	c.closed = true
	c.owner.conns = slices.DeleteFunc(c.owner.conns, func(other *Conn) bool { return other == c })
}
