package dial

import (
	"strconv"
	"strings"
)

// Info holds the fields of INFO, of CLUSTER INFO, or of one of their values.
type Info map[string]string

// ParseInfo reads lines of NAME:VALUE.
func ParseInfo(text string) Info {
	info := Info{}
	for line := range strings.Lines(text) {
		name, value, found := strings.Cut(strings.TrimRight(line, "\r\n"), ":")
		if found && !strings.HasPrefix(name, "#") {
			info[name] = value
		}
	}
	return info
}

// Int returns a number, or zero for a field that is missing or is none.
func (i Info) Int(name string) int64 {
	number, _ := strconv.ParseInt(i[name], 10, 64)
	return number
}

// Has reports whether a field is there.
func (i Info) Has(name string) bool {
	_, found := i[name]
	return found
}

// Parts reads a value such as "keys=1,expires=0".
func (i Info) Parts(name string) Info {
	parts := Info{}
	for part := range strings.SplitSeq(i[name], ",") {
		key, value, found := strings.Cut(part, "=")
		if found {
			parts[key] = value
		}
	}
	return parts
}

// Series returns the parts of the fields PREFIX0, PREFIX1 and so on.
func (i Info) Series(prefix string) (series []Info) {
	for n := 0; i.Has(prefix + strconv.Itoa(n)); n++ {
		series = append(series, i.Parts(prefix+strconv.Itoa(n)))
	}
	return series
}

// Databases returns the parts of each database's line, by its number.
func (i Info) Databases() map[string]Info {
	databases := map[string]Info{}
	for name := range i {
		number, found := strings.CutPrefix(name, "db")
		if found && number != "" && strings.Trim(number, "0123456789") == "" {
			databases[number] = i.Parts(name)
		}
	}
	return databases
}
