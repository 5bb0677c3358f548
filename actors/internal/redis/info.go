package redis

import (
	"fmt"
	"strings"
)

// Info collects the lines of one INFO section.
type Info struct{ text strings.Builder }

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

// Text adds a field. Line breaks in the value become spaces.
func (i *Info) Text(name, value string) {
	i.text.WriteString(lineBreaks.Replace(name+":"+value) + "\r\n")
}

// Format adds a formatted field.
func (i *Info) Format(name, format string, args ...any) { i.Text(name, fmt.Sprintf(format, args...)) }

// Int adds a number.
func (i *Info) Int(name string, value int64) { i.Format(name, "%d", value) }

// Count adds an int.
func (i *Info) Count(name string, value int) { i.Int(name, int64(value)) }

// Flag adds 1 or 0.
func (i *Info) Flag(name string, set bool) {
	if set {
		i.Text(name, "1")
	} else {
		i.Text(name, "0")
	}
}

// String returns the lines so far.
func (i *Info) String() string { return i.text.String() }
