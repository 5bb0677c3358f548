package gateway

import (
	"runtime"
	"time"
)

// poll learns what the sockets are ready for, and sleeps if the loop has nothing else to do.
func (l *loop) poll(stopping bool, ready func(*connection, readiness)) {
	away := l.exchange.away
	if l.returning.until.orNone && !away && len(l.writable) == 0 {
		// What is there already has come from other clients.
		l.poller.wait(wakeRule{}, ready)
		l.sleep(l.returning.until, ready)
	}
	l.returning.until = wakeRule{}
	hasInput := l.exchange.moreToInspect || !away && (len(l.readable) > 0 || l.updates.urgent)
	if len(l.writable) > 0 || hasInput && !stopping {
		l.poller.wait(wakeRule{}, ready)
		return
	}
	if l.system.HasUnstarted() {
		// The actor that will end the wait may be queued behind this goroutine.
		before := len(l.readable)
		l.poller.wait(wakeRule{}, ready)
		if len(l.readable) > before || len(l.writable) > 0 || l.exchange.moreToInspect {
			return
		}
		runtime.Gosched()
	}
	l.sleep(l.wakeRule(), ready)
}

func (l *loop) sleep(until wakeRule, ready func(*connection, readiness)) {
	l.asleep.Store(true)
	if l.woken.Load() {
		until = wakeRule{}
	}
	l.poller.wait(until, ready)
	l.asleep.Store(false)
}

func (l *loop) gatherTime() time.Duration {
	return time.Duration(l.settings.Network.GetGatewayGatherUs()) * time.Microsecond
}

func (l *loop) wakeRule() wakeRule {
	gatherTime := l.gatherTime()
	if gatherTime == 0 || l.exchange.away {
		return wakeRule{events: 1}
	}
	return wakeRule{events: l.crowd.worthAwaiting(l.system.Uptime()), gatherTime: gatherTime}
}
