package snapshot

import (
	"context"
	"sync/atomic"
	"time"
)

// pacer slows a job down by rdb-key-save-delay or key-load-delay, which may change meanwhile.
type pacer struct {
	delayUs atomic.Int64
	changed chan struct{}
	owed    time.Duration
}

func newPacer(delayUs int64) *pacer {
	p := &pacer{changed: make(chan struct{}, 1)}
	p.delayUs.Store(delayUs)
	return p
}

func (p *pacer) set(delayUs int64) {
	if p.delayUs.Swap(delayUs) != delayUs {
		select {
		case p.changed <- struct{}{}:
		default:
		}
	}
}

// perKey returns the delay. A negative setting means one microsecond in so many keys.
func (p *pacer) perKey() time.Duration {
	delay := time.Duration(p.delayUs.Load())
	if delay < 0 {
		return time.Microsecond / -delay
	}
	return delay * time.Microsecond
}

// pause waits for some keys' worth, once that is long enough for a timer.
func (p *pacer) pause(ctx context.Context, keys int) error {
	p.owed += p.perKey() * time.Duration(keys)
	if p.owed < time.Millisecond {
		return nil
	}
	timer := time.NewTimer(p.owed)
	defer timer.Stop()
	p.owed = 0
	select {
	case <-timer.C:
	case <-p.changed:
	case <-ctx.Done():
	}
	return context.Cause(ctx)
}
