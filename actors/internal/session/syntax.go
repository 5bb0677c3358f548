package session

import (
	"regexp"
	"slices"
	"strings"
)

// The kinds of argument, in the words of COMMAND DOCS.
const (
	kindValue = "string"
	kindToken = "pure-token"
	kindOneOf = "oneof"
	kindBlock = "block"
)

const (
	optional uint16 = 1 << iota
	multiple
	multipleToken // the token is repeated with each value
)

var argumentFlagNames = []string{"optional", "multiple", "multiple_token"}

type argument struct {
	name, kind, token string
	flags             uint16
	parts             []argument
}

var syntaxWord = regexp.MustCompile(`\.\.\.| \| |[\[\]<>()|]|[^\s\[\]<>()|]+`)

// parseSyntax reads a Spec's Syntax. KEYWORDS are in upper case, [x] is optional, <x> groups, "..."
// repeats what its brackets hold, and a bar parts alternatives.
func parseSyntax(syntax string) []argument {
	p := syntaxParser{syntaxWord.FindAllString(syntax, -1)}
	runs, _, _ := p.runs()
	return tidy(joinNeighbours(runs))
}

type syntaxParser struct{ words []string }

// runs reads up to a closing bracket, and returns the runs of arguments between bars.
func (p *syntaxParser) runs() (runs [][]argument, repeats, spacedBars bool) {
	runs = [][]argument{nil}
	for len(p.words) > 0 {
		word, run := p.words[0], &runs[len(runs)-1]
		p.words = p.words[1:]
		switch word {
		case "]", ">", ")":
			return runs, repeats, spacedBars
		case "|", " | ":
			runs, spacedBars = append(runs, nil), spacedBars || word != "|"
		case "...":
			repeats = true
		case "[", "<", "(":
			*run = append(*run, p.group(word == "["))
		default:
			*run = append(*run, leaf(word))
		}
	}
	return runs, repeats, spacedBars
}

func leaf(word string) argument {
	if word == strings.ToUpper(word) {
		return argument{name: strings.ToLower(word), kind: kindToken, token: word}
	}
	return argument{name: word, kind: kindValue}
}

func (p *syntaxParser) group(isOptional bool) argument {
	runs, repeats, spacedBars := p.runs()
	var arg argument
	if len(runs) == 1 || !spacedBars && barsPartKeywords(runs) {
		arg = block(tidy(joinNeighbours(runs)))
	} else {
		var choices []argument
		for _, run := range runs {
			choices = append(choices, block(tidy(run)))
		}
		arg = compound(kindOneOf, choices)
	}
	if isOptional {
		arg.flags |= optional
	}
	if repeats && arg.token != "" {
		arg.flags |= multiple | multipleToken
	} else if repeats {
		arg.flags |= multiple
	}
	return arg
}

// barsPartKeywords tells "AGGREGATE SUM|MIN|MAX", where bars part single keywords, from "EX seconds|KEEPTTL".
func barsPartKeywords(runs [][]argument) bool {
	for i, run := range runs[:len(runs)-1] {
		if len(run) == 0 || run[len(run)-1].kind != kindToken || i > 0 && len(run) > 1 {
			return false
		}
	}
	return true
}

// joinNeighbours makes a choice of the two arguments beside each bar.
func joinNeighbours(runs [][]argument) []argument {
	joined, open := runs[0], false
	for _, run := range runs[1:] {
		if len(joined) == 0 || len(run) == 0 {
			joined = append(joined, run...)
			continue
		}
		last := &joined[len(joined)-1]
		choices := []argument{*last}
		if open {
			choices = last.parts
		}
		*last = compound(kindOneOf, append(choices, run[0]))
		joined, open = append(joined, run[1:]...), len(run) == 1
	}
	return joined
}

// tidy folds "x [x ...]" into one repeated argument, and a keyword into the value that follows it.
func tidy(run []argument) (tidied []argument) {
	var folded []argument
	for _, arg := range run {
		before := len(folded) - max(1, len(arg.unit()))
		mayRepeat := before >= 0 && arg.flags&optional != 0 && arg.flags&multiple != 0
		if mayRepeat && slices.EqualFunc(folded[before:], arg.unit(), sameName) {
			folded, arg.flags = folded[:before], arg.flags&^optional
		}
		folded = append(folded, arg)
	}
	for _, arg := range folded {
		last := len(tidied) - 1
		followsKeyword := last >= 0 && tidied[last].kind == kindToken && tidied[last].flags == 0
		if followsKeyword && arg.token == "" && arg.flags&optional == 0 {
			arg.token, tidied = tidied[last].token, tidied[:last]
		}
		tidied = append(tidied, arg)
	}
	return tidied
}

func sameName(a, b argument) bool { return a.name == b.name }

// unit returns the argument as the plain run that it was written as.
func (a argument) unit() (run []argument) {
	if a.token != "" && a.kind != kindToken {
		run = append(run, leaf(a.token))
	}
	if a.kind != kindBlock {
		return append(run, a)
	}
	for _, part := range a.parts {
		run = append(run, part.unit()...)
	}
	return run
}

func block(parts []argument) argument {
	if len(parts) == 1 {
		return parts[0]
	}
	return compound(kindBlock, parts)
}

func compound(kind string, parts []argument) argument {
	names := make([]string, len(parts))
	for i, part := range parts {
		names[i] = part.name
	}
	return argument{name: strings.Join(names, "_"), kind: kind, parts: parts}
}
