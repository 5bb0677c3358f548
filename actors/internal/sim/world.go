// Package sim runs pure cores in virtual time, through a network and on machines that fail.
//
// Everything happens on the caller's goroutine and draws on one seeded source, so a seed replays
// a run exactly, provided that the code under test does not act in the order of a Go map.
package sim

import (
	"container/heap"
	"math/rand/v2"
)

// startMs keeps every time well above zero, which cores take to mean never.
const startMs = 1 << 30

// World is the clock, the source of chance and the queue of what is to happen.
type World struct {
	Rand   *rand.Rand
	now    int64
	queue  events
	serial uint64
}

// NewWorld returns a world in which nothing is scheduled.
func NewWorld(seed uint64) *World { return &World{Rand: rand.New(rand.NewPCG(seed, 1)), now: startMs} }

// Now is the time in milliseconds.
func (w *World) Now() int64 { return w.now }

// Between draws a number from least to most, both included.
func (w *World) Between(least, most int64) int64 { return least + w.Rand.Int64N(most-least+1) }

// Chance is true with a probability.
func (w *World) Chance(probability float64) bool { return w.Rand.Float64() < probability }

// After schedules an action. Actions for the same moment run in the order they were scheduled.
func (w *World) After(delayMs int64, action func()) {
	w.serial++
	heap.Push(&w.queue, &event{w.now + max(delayMs, 0), w.serial, action})
}

// Run lets some time pass.
func (w *World) Run(durationMs int64) {
	end := w.now + durationMs
	for len(w.queue) > 0 && w.queue[0].at <= end {
		next := heap.Pop(&w.queue).(*event)
		w.now = next.at
		next.action()
	}
	w.now = end
}

// RunUntil checks a condition every stepMs, and reports whether it held within limitMs.
func (w *World) RunUntil(limitMs, stepMs int64, condition func() bool) bool {
	for end := w.now + limitMs; !condition(); w.Run(stepMs) {
		if w.now >= end {
			return false
		}
	}
	return true
}

type event struct {
	at     int64
	serial uint64
	action func()
}

type events []*event

func (q events) Len() int      { return len(q) }
func (q events) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q events) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].serial < q[j].serial
}
func (q *events) Push(next any) { *q = append(*q, next.(*event)) }
func (q *events) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}
