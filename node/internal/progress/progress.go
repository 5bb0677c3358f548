// Package progress draws one line that shows how far a tool has come. It draws only on a terminal, so logs and
// pipes stay clean, and only from the calls that it gets: there is no goroutine to stop.
package progress

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

const (
	redrawEvery  = 100 * time.Millisecond
	barCells     = 24
	defaultWidth = 80
	eraseLine    = "\r\x1b[K"
)

// Bytes is the unit whose amounts are shown as KiB, MiB and so on.
const Bytes = "bytes"

// Bar is safe for several goroutines.
type Bar struct {
	mutex sync.Mutex
	// terminal is nil if nothing is to be drawn.
	terminal    *os.File
	label, unit string
	done, total int64
	started     time.Time
	drawn       time.Time
}

// New starts a bar on out, if that is a terminal. The unit is a plural such as "keys". A total of zero is unknown.
func New(out io.Writer, label, unit string, total int64) *Bar {
	bar := &Bar{label: label, unit: unit, total: total, started: time.Now()}
	file, isFile := out.(*os.File)
	if isFile && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb" {
		bar.terminal = file
	}
	return bar
}

// Add counts more work as done.
func (b *Bar) Add(amount int64) { b.change(func() { b.done += amount }) }

// Set replaces both figures.
func (b *Bar) Set(done, total int64) { b.change(func() { b.done, b.total = done, total }) }

// Label replaces the text before the bar.
func (b *Bar) Label(label string) { b.change(func() { b.label, b.drawn = label, time.Time{} }) }

// Clear erases the line. Call it before printing anything else, and at the end. The next change draws it again.
func (b *Bar) Clear() {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if b.terminal != nil {
		fmt.Fprint(b.terminal, eraseLine)
	}
	b.drawn = time.Time{}
}

func (b *Bar) change(apply func()) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	apply()
	if b.terminal == nil || time.Since(b.drawn) < redrawEvery {
		return
	}
	b.drawn = time.Now()
	width, _, err := term.GetSize(int(b.terminal.Fd()))
	if err != nil || width < 2 {
		width = defaultWidth
	}
	// A line that wraps could not be erased.
	line := []rune(b.line(time.Since(b.started)))
	fmt.Fprint(b.terminal, eraseLine+string(line[:min(len(line), width-1)]))
}

func (b *Bar) line(elapsed time.Duration) string {
	suffix := " " + b.unit
	if b.unit == Bytes {
		suffix = ""
	}
	if b.total <= 0 {
		return b.label + " " + b.amount(b.done) + suffix
	}
	done := max(0, min(b.done, b.total))
	share := float64(done) / float64(b.total)
	filled := int(share * barCells)
	cells := strings.Repeat("#", filled) + strings.Repeat("-", barCells-filled)
	line := fmt.Sprintf("%s [%s] %3d%% %s/%s%s", b.label, cells, int(share*100), b.amount(done), b.amount(b.total), suffix)
	if elapsed < time.Second || done == 0 || done == b.total {
		return line
	}
	left := time.Duration(float64(elapsed) * (1 - share) / share)
	return fmt.Sprintf("%s, %s left", line, left.Round(time.Second))
}

func (b *Bar) amount(n int64) string {
	if b.unit != Bytes {
		return strconv.FormatInt(n, 10)
	}
	size, names := float64(n), []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for size >= 1024 && len(names) > 1 {
		size, names = size/1024, names[1:]
	}
	return fmt.Sprintf("%.1f %s", size, names[0])
}
