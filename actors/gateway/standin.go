package gateway

// A loop lends its goroutine to the backend and to the AOF's writer. If one of them keeps it, the
// watchdog has a stand-in run the loop until it is back. A stand-in lends nothing.

// serve is the loop's own goroutine.
func (l *loop) serve() {
	bound, isBound := l.poller.(threadBoundPoller)
	if isBound {
		l.exchange.backend.LockThread()
		defer l.exchange.backend.UnlockThread()
		err := bound.bindThread(&l.buffers)
		if err != nil {
			l.system.Fatal(err)
			bound.setThreadAway(true)
		}
	}
	for !l.run() {
		l.exchange.backend.DropErrand()
		l.post(notice{handBack: true})
		select {
		case <-l.handedBack:
		case <-l.done:
			return
		}
	}
	l.exchange.backend.DropErrand()
}

func (l *loop) standIn() {
	l.setStandingIn(true)
	if !l.run() {
		l.setStandingIn(false)
		l.handedBack <- struct{}{}
	}
}

func (l *loop) setStandingIn(on bool) {
	l.standingIn, l.handingBack = on, false
	bound, isBound := l.poller.(threadBoundPoller)
	if isBound {
		bound.setThreadAway(on)
	}
}

// sendRound reports whether the calling goroutine still runs the loop.
func (l *loop) sendRound() bool {
	backend, round := l.exchange.backend, l.exchange.round
	l.exchange.away = true
	if l.standingIn {
		l.system.SendTo(l.shared.backendPath, round)
		return true
	}
	step := l.watchdog.enter()
	backend.Send(round)
	return l.watchdog.leave(step)
}

func (l *loop) hasErrand() bool { return !l.standingIn && l.exchange.backend.HasErrand() }

// runErrand has the last round's effects written, and reports what sendRound does.
func (l *loop) runErrand() bool {
	backend := l.exchange.backend
	step := l.watchdog.enter()
	backend.RunErrand()
	return l.watchdog.leave(step)
}
