package sim

// Process is one program. It can be paused, and it loses its timers and connections when it crashes.
type Process struct {
	world  *World
	up     bool
	life   uint64
	paused bool
	held   []func()
	conns  []*Conn
}

// NewProcess returns a running process.
func (w *World) NewProcess() *Process { return &Process{world: w, up: true} }

// Up reports whether the process exists, paused or not.
func (p *Process) Up() bool { return p.up }

// After runs an action in the process, unless that has crashed by then.
func (p *Process) After(delayMs int64, action func()) {
	life := p.life
	p.world.After(delayMs, func() {
		if p.life == life {
			p.run(action)
		}
	})
}

func (p *Process) run(action func()) {
	switch {
	case !p.up:
	case p.paused:
		p.held = append(p.held, action)
	default:
		action()
	}
}

// Pause holds everything that happens to the process until Resume.
func (p *Process) Pause() { p.paused = p.up }

// Resume runs what was held, in order.
func (p *Process) Resume() {
	p.paused = false
	for len(p.held) > 0 && !p.paused {
		action := p.held[0]
		p.held = p.held[1:]
		action()
	}
}

// Crash ends the process. Its peers find their connections closed, as far as the network lets them.
func (p *Process) Crash() {
	conns := p.conns
	p.up, p.paused, p.held, p.conns = false, false, nil, nil
	p.life++
	for _, conn := range conns {
		conn.Close()
	}
}

// Start brings a crashed process back. The caller rebuilds its state from what it had stored.
func (p *Process) Start() { p.up = true }

// Timer is one resettable deadline, as a core wants it.
type Timer struct {
	process *Process
	at      int64
	fire    func()
}

// NewTimer returns a timer for the present life of the process.
func (p *Process) NewTimer(fire func()) *Timer { return &Timer{process: p, fire: fire} }

// Set makes the timer fire no later than a time. It may fire early, so Set it after every step.
func (t *Timer) Set(at int64) {
	const horizonMs = 1 << 40
	now := t.process.world.now
	if t.at != 0 && t.at <= at || at-now > horizonMs {
		return
	}
	t.at = at
	t.process.After(at-now, func() {
		if t.at == at {
			t.at = 0
			t.fire()
		}
	})
}
