package conf

import (
	"io"
	"strings"
)

// ParseArguments reads redis-server's command line: a config file, "-" for standard input, then
// any number of "--directive value ...". A value may itself start with "--".
func ParseArguments(arguments []string, stdin io.Reader) Source {
	var source Source
	isOption := func(i int) bool { return i >= len(arguments) || strings.HasPrefix(arguments[i], "--") }
	valueDue := false
	for i, argument := range arguments {
		switch {
		case argument == "-" && (i == 0 || i == len(arguments)-1):
			source.Stdin = stdin
		case !strings.HasPrefix(argument, "-") && (i == 0 || i == 1 && source.Sentinel):
			source.File = argument
		case argument == "--sentinel" && !valueDue && (isOption(i+1) || i == 0 && isOption(2)):
			source.Sentinel = true
		case argument == "--save" && !valueDue && isOption(i+1):
			source.Arguments = append(source.Arguments, `save ""`)
		case isOption(i) && !valueDue:
			source.Sentinel = source.Sentinel || argument == "--sentinel"
			line := argument[2:]
			if name, value, joined := strings.Cut(line, "="); joined && lookup(name) != nil {
				line = name + " " + Quote(value)
			}
			source.Arguments = append(source.Arguments, line)
			valueDue = !strings.ContainsAny(line, blanks)
		case len(source.Arguments) == 0:
			source.Arguments = append(source.Arguments, Quote(argument))
		default:
			source.Arguments[len(source.Arguments)-1] += " " + Quote(argument)
			valueDue = false
		}
	}
	return source
}
