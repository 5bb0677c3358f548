package acl

import (
	"slices"
	"strings"
)

// Access is what a command needs of a key. With neither bit, any matching pattern will do.
type Access uint8

// The kinds of access.
const (
	Read Access = 1 << iota
	Write
)

type keyPattern struct {
	glob   string
	access Access
}

// selector is a set of commands, keys, channels and databases. One selector must allow the whole of a request.
type selector struct {
	allKeys, allChannels bool
	keys                 []keyPattern
	channels             []string
	databases            databases

	// The commands are all or none, then changed by each of rules in turn.
	fromAll bool
	rules   []string

	// compile works these out, by command id.
	allowed   []bool
	firstArgs map[int][]string
}

func (s selector) clone() selector {
	s.keys, s.channels, s.rules = slices.Clone(s.keys), slices.Clone(s.channels), slices.Clone(s.rules)
	return s
}

func (s *selector) apply(rule string, catalog *Catalog) error {
	if hasSpace(rule) {
		return errSyntax
	}
	switch word := strings.ToLower(rule); word {
	case "allkeys", "~*", "resetkeys":
		s.allKeys, s.keys = word != "resetkeys", nil
	case "allchannels", "&*", "resetchannels":
		s.allChannels, s.channels = word != "resetchannels", nil
	case "allcommands", "+@all":
		s.fromAll, s.rules = true, nil
	case "nocommands", "-@all":
		s.fromAll, s.rules = false, nil
	case "alldbs", "resetdbs":
		s.databases = databases{limited: word == "resetdbs"}
	default:
		list, ofDatabases := strings.CutPrefix(word, "db=")
		if ofDatabases {
			var err error
			s.databases, err = parseDatabases(list)
			return err
		}
		switch rule[0] {
		case '~', '%':
			return s.addKeys(rule)
		case '&':
			return s.addChannels(rule[1:])
		case '+', '-':
			return s.addCommandRule(word, catalog)
		}
		return errSyntax
	}
	return nil
}

// hasSpace finds what would split a word of the ACL file.
func hasSpace(word string) bool { return strings.ContainsAny(word, " \t\n\v\f\r\x00") }

func (s *selector) addKeys(rule string) error {
	if s.allKeys {
		return errKeyAfterAllKeys
	}
	letters, glob, found := strings.Cut(rule, "~")
	access := Read | Write
	if letters != "" {
		letters, access = strings.ToUpper(letters[1:]), 0
		if !found || letters == "" || strings.Trim(letters, "RW") != "" {
			return errSyntax
		}
		if strings.Contains(letters, "R") {
			access |= Read
		}
		if strings.Contains(letters, "W") {
			access |= Write
		}
	}
	at := slices.IndexFunc(s.keys, func(known keyPattern) bool { return known.glob == glob })
	if at < 0 {
		at, s.keys = len(s.keys), append(s.keys, keyPattern{glob: glob})
	}
	s.keys[at].access |= access
	return nil
}

func (s *selector) addChannels(glob string) error {
	if s.allChannels {
		return errChannelAfterAllChannels
	}
	if !slices.Contains(s.channels, glob) {
		s.channels = append(s.channels, glob)
	}
	return nil
}

// addCommandRule drops the earlier rules that the new one overrides by name.
func (s *selector) addCommandRule(rule string, catalog *Catalog) error {
	err := checkCommandRule(rule, catalog)
	if err != nil {
		return err
	}
	s.rules = append(slices.DeleteFunc(s.rules, func(earlier string) bool {
		return earlier[1:] == rule[1:] || strings.HasPrefix(earlier[1:], rule[1:]+"|")
	}), rule)
	return nil
}

func checkCommandRule(rule string, catalog *Catalog) error {
	name := rule[1:]
	category, isCategory := strings.CutPrefix(name, "@")
	if isCategory && Categories(category) != 0 {
		return nil
	}
	_, known := catalog.ID(name)
	if known || isForeign(name) {
		return nil
	}
	// What is left is +command|first-argument, for a command without subcommands.
	bar := strings.LastIndexByte(name, '|')
	if bar < 0 || rule[0] == '-' {
		return errUnknownName
	}
	command := name[:bar]
	switch _, known := catalog.ID(command); {
	case !known:
		return errUnknownName
	case strings.Contains(command, "|"):
		return errNestedFirstArg
	case bar == len(name)-1:
		return errSyntax
	case len(catalog.subcommands[command]) > 0:
		return errUnknownName
	}
	return nil
}

func (s *selector) compile(catalog *Catalog) {
	s.allowed, s.firstArgs = slices.Repeat([]bool{s.fromAll}, len(catalog.commands)), map[int][]string{}
	for _, rule := range s.rules {
		name := rule[1:]
		set := func(id int) {
			s.allowed[id] = rule[0] == '+'
			delete(s.firstArgs, id)
		}
		category, isCategory := strings.CutPrefix(name, "@")
		if isCategory {
			for _, member := range catalog.InCategory(Categories(category)) {
				set(catalog.ids[member])
			}
		} else {
			id, known := catalog.ID(name)
			if known {
				set(id)
				for _, sub := range catalog.subcommands[name] {
					set(sub)
				}
			} else if !isForeign(name) {
				command, argument, _ := strings.Cut(name, "|")
				s.firstArgs[catalog.ids[command]] = append(s.firstArgs[catalog.ids[command]], argument)
			}
		}
	}
}

func (s *selector) keyRules() []string {
	if s.allKeys {
		return []string{"~*"}
	}
	var rules []string
	for _, pattern := range s.keys {
		// A bare ~* would read back as allkeys, which swallows or refuses its neighbours.
		prefix := map[Access]string{Read: "%R~", Write: "%W~", Read | Write: "~"}[pattern.access]
		if prefix+pattern.glob == "~*" && len(s.keys) > 1 {
			prefix = "%RW~"
		}
		rules = append(rules, prefix+pattern.glob)
	}
	return rules
}

func (s *selector) channelRules() []string {
	if s.allChannels {
		return []string{"&*"}
	}
	var rules []string
	for _, glob := range s.channels {
		rules = append(rules, "&"+glob)
	}
	return rules
}

func (s *selector) commandRules() []string {
	if s.fromAll {
		return append([]string{"+@all"}, s.rules...)
	}
	return append([]string{"-@all"}, s.rules...)
}

// describe returns rules that build the selector from a new one.
func (s *selector) describe() []string {
	rules := s.keyRules()
	if !s.allChannels {
		rules = append(rules, "resetchannels")
	}
	rules = append(rules, s.channelRules()...)
	// Without the rule the line also loads in servers that know nothing of it.
	if s.databases.limited {
		rules = append(rules, s.databases.String())
	}
	return append(rules, s.commandRules()...)
}
