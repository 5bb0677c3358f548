package differential_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// A template is words with "[optional parts]", "{repeated parts}", "either|or" and "$placeholders".
var placeholders = map[string][]string{
	"v":      {"", "a", "hello", "Hello World", "0", "1", "10", "-7", "007", "3.5", "1e3", " 1", "9223372036854775807", "-9223372036854775808", "\x00\xff\r\n", strings.Repeat("long", 20)},
	"m":      {"a", "b", "c", "d", "e", "aa", "B", "1", "2", "3", "-5", "100000", "", strings.Repeat("m", 70)},
	"digit":  {"1", "2", "3", "10", "-5"},
	"n":      {"0", "1", "1", "2", "2", "3", "5", "100"},
	"i":      {"0", "0", "1", "2", "3", "7", "100", "-1", "-1", "-2", "-4", "-100"},
	"by":     {"1", "-1", "5", "-300", "4611686018427387904", "9223372036854775807"},
	"f":      {"0", "1", "2", "2", "-1", "1.5", "-0.25", "1e3", "100"},
	"score":  {"0", "1", "2", "2", "3", "-1", "1.5", "-0.25", "0.1", "1e3", "inf", "-inf"},
	"bound":  {"-inf", "+inf", "-inf", "+inf", "0", "1", "(1", "2", "(2", "1.5", "100"},
	"lex":    {"-", "+", "-", "+", "[a", "(a", "[c", "(d", "[", "[2"},
	"glob":   {"*", "s*", "?1", "[a-h]*", "[^s]*2", "a", "*a", "\\a"},
	"bit":    {"0", "1", "7", "8", "13", "100", "1000"},
	"field":  {"u1", "u4", "i5", "u8", "i8", "i16", "u63", "i64"},
	"offset": {"0", "3", "#0", "#2", "100"},
	"db":     {"0", "0", "0", "1"},
	"side":   {"LEFT", "RIGHT", "left"},
	// Every time is long past or days away, so that no reply depends on the moment.
	"seconds": {"1000000", "2000000", "-1", "0"},
	"ms":      {"3000000000", "4000000000", "-1", "0"},
	"at":      {"7000000000", "7100000000", "7200000000", longPast},
	"atms":    {"7000000000000", "7100000000123", "7200000000999", longPast},
	"lon":     {"13.361389", "15.087269", "13.5", "-0.1278", "179.9", "-179.9", "0"},
	"lat":     {"38.115556", "37.502669", "38", "51.5074", "-33.9", "85", "0"},
	"radius":  {"0", "50", "200", "3000", "20000"},
	"unit":    {"km", "km", "m", "mi", "FT"},
	"group":   {"g", "g", "g", "other"},
	"reader":  {"ann", "bob"},
	// The digests of "a", "hello" and "10".
	"digest": {"e6c632b61e964e1f", "9555E8555C62DCFD", "d0698444ed39c832", "0000000000000000"},
	"rule":   {"KEEPREF", "DELREF", "ACKED", "ACKED"},
	// Ids after the year 2200, which are never outdated.
	"lateid": {"9000000000000-0", "9000000000000-1", "9000000000000-2", "9000000000000-5"},
}

const longPast = "999"

// keyKinds are the placeholders for keys. Each stands for a few keys, and now and then any key.
var keyKinds = []string{"str", "hash", "list", "set", "zset", "lexset", "geo", "hll", "stream"}

// junk holds no small positive number, which could become a short time to live.
var junk = []string{"", "0", "-1", "abc", "1.5", "9223372036854775807", "-9223372036854775808", "99999999999999999999", "nan", "NX", "COUNT", "LIMIT", "(", "*"}

type generator struct {
	*rand.Rand
	// clock moves the ids of stream entries on.
	clock int
}

func (g *generator) pick(choices []string) string { return choices[g.IntN(len(choices))] }

func (g *generator) word(word string) string {
	word = g.pick(strings.Split(word, "|"))
	name, isPlaceholder := strings.CutPrefix(word, "$")
	switch {
	case !isPlaceholder || name == "":
		return word
	case name == "key" || slices.Contains(keyKinds, name) && !strings.HasPrefix(name, "lex") && g.IntN(15) == 0:
		// Ranges by member are only defined where all scores are equal, so no other command gets those keys.
		return g.pick([]string{"str", "hash", "list", "set", "zset", "stream", "none"}) + g.pick([]string{"1", "2"})
	case slices.Contains(keyKinds, name):
		return name + g.pick([]string{"1", "1", "2", "3"})
	case name == "newid":
		g.clock += g.IntN(2)
		return strconv.Itoa(g.clock) + g.pick([]string{"-*", "-*", "-*", "", "-5"})
	case name == "id":
		return strconv.Itoa(max(0, g.clock-g.IntN(8))) + g.pick([]string{"-0", "-0", "", "-1"})
	case name == "topid":
		g.clock++
		return strconv.Itoa(g.clock-1) + "-999"
	case name == "afterid":
		return "(" + g.word("$id")
	case name == "moment":
		// Entries delivered at one moment turn idle in no given order, so these hardly ever repeat.
		return strconv.Itoa(g.IntN(1e9))
	case name == "script":
		return g.pick(scripts)
	}
	return g.pick(placeholders[name])
}

var brackets = strings.NewReplacer("[", " [ ", "]", " ] ", "{", " { ", "}", " } ")

func (g *generator) expand(tokens []string) (args []string) {
	for i := 0; i < len(tokens); i++ {
		if tokens[i] != "[" && tokens[i] != "{" {
			args = append(args, g.word(tokens[i]))
			continue
		}
		start, times := i+1, g.IntN(2)
		if tokens[i] == "{" {
			times = 1 + g.IntN(4)
		}
		for depth := 1; depth > 0; {
			i++
			depth += strings.Count("[{", tokens[i]) - strings.Count("]}", tokens[i])
		}
		for range times {
			args = append(args, g.expand(tokens[start:i])...)
		}
	}
	return args
}

// command fills in a template, and damages one command in six unless the template starts with "=".
func (g *generator) command(template string) []string {
	template, intact := strings.CutPrefix(template, "=")
	args := g.expand(strings.Fields(brackets.Replace(template)))
	if intact || g.IntN(6) > 0 {
		return args
	}
	switch at := 1 + g.IntN(len(args)); {
	case at == len(args) || g.IntN(5) == 0:
		return slices.Insert(args, at, g.pick(junk))
	case g.IntN(4) == 0:
		return slices.Delete(args, at, at+1)
	default:
		args[at] = g.pick(junk)
		return args
	}
}

// withExpiry follows a SET that stores an expired key with a command that finds it. Left alone, the
// key would go at the whim of SCAN or RANDOMKEY.
func (g *generator) withExpiry(command []string) [][]string {
	if command[0] == "SET" && slices.Contains(command, longPast) {
		return [][]string{command, {g.word("GET|EXISTS|INCR|DEL|LLEN"), command[1]}}
	}
	return [][]string{command}
}

func lines(text string) []string { return strings.Split(strings.TrimSpace(text), "\n") }

// step returns one command, or a transaction. Only there may commands block, since they then do not.
func (g *generator) step(family string) [][]string {
	one := func() []string {
		if g.IntN(8) == 0 {
			return g.command(g.pick(lines(families["keys"])))
		}
		return g.command(g.pick(lines(families[family])))
	}
	if g.IntN(12) > 0 {
		return g.withExpiry(one())
	}
	var step [][]string
	if g.IntN(4) == 0 {
		step = append(append(step, g.command("WATCH {$key}")), g.withExpiry(one())...)
	}
	step = append(step, []string{"MULTI"})
	for range g.IntN(4) {
		if step = append(step, g.withExpiry(one())...); g.IntN(3) == 0 {
			step = append(step, g.command(g.pick(lines(blocking))))
		}
	}
	return append(step, g.command("=EXEC|EXEC|EXEC|EXEC|EXEC|DISCARD"))
}
