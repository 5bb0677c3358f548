package netconf

import "strings"

// Bind is one address of the bind directive.
type Bind struct {
	// Host is an address or a name.
	Host string
	// Family is "4" or "6", to follow "tcp" or "udp". A name stands for its IPv4 address.
	Family string
	// Optional addresses, written with a leading "-", are skipped if the machine lacks them.
	Optional bool
}

// Binds reads the words of the bind directive.
func Binds(words []string) []Bind {
	var binds []Bind
	for _, word := range words {
		bind := Bind{Family: "4"}
		bind.Host, bind.Optional = strings.CutPrefix(word, "-")
		switch bind.Host {
		case "":
			continue
		case "*":
			bind.Host = "0.0.0.0"
		case "::*":
			bind.Host = "::"
		}
		if strings.Contains(bind.Host, ":") {
			bind.Family = "6"
		}
		binds = append(binds, bind)
	}
	return binds
}
