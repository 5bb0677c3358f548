package sim

import (
	"slices"
	"testing"
)

func connect(t *testing.T, w *World, n *Network) (near *Conn, a, b *Process) {
	a, b = w.NewProcess(), w.NewProcess()
	n.Dial(a, b, func(conn *Conn) { near = conn })
	if !w.RunUntil(1000, 1, func() bool { return near != nil }) {
		t.Fatal("no connection")
	}
	return near, a, b
}

func TestAConnectionKeepsOrderThroughLossCutsAndPauses(t *testing.T) {
	w := NewWorld(1)
	n := w.NewNetwork()
	n.Weather = Weather{Loss: 0.3, MaxDelayMs: 50}
	conn, a, b := connect(t, w, n)
	var got []int
	n.Cut(a, b)
	for i := range 100 {
		conn.Send(func() { got = append(got, i) })
		w.Run(20)
		switch i {
		case 30:
			if len(got) > 0 {
				t.Fatal("something crossed a cut")
			}
			n.Heal()
		case 50:
			b.Pause()
		case 70:
			b.Resume()
		}
	}
	w.Run(5000)
	if len(got) != 100 || !slices.IsSorted(got) {
		t.Fatalf("got %v", got)
	}
}

func TestACrashDropsTimersAndClosesConnections(t *testing.T) {
	w := NewWorld(1)
	conn, _, b := connect(t, w, w.NewNetwork())
	closed := false
	conn.Closed = func() { closed = true }
	b.After(10, func() { t.Error("a timer outlived its process") })
	b.Crash()
	b.Start()
	if w.Run(100); !closed {
		t.Error("the other end never heard")
	}
}

func TestMessagesAreLostAndRepeatedTheSameWayForASeed(t *testing.T) {
	run := func() (got []int) {
		w := NewWorld(7)
		n, a, b := w.NewNetwork(), w.NewProcess(), w.NewProcess()
		n.Weather = Weather{Loss: 0.2, Duplication: 0.2, MaxDelayMs: 10}
		for i := range 100 {
			n.Send(a, b, func() { got = append(got, i) })
		}
		w.Run(1000)
		return got
	}
	got := run()
	distinct := slices.Compact(slices.Sorted(slices.Values(got)))
	if !slices.Equal(got, run()) || slices.IsSorted(got) || len(distinct) == 100 || len(distinct) == len(got) {
		t.Fatalf("got %v", got)
	}
}
