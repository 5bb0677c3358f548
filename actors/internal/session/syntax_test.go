package session

import (
	"strings"
	"testing"
)

// outline shows arguments with their structure made plain: ? optional, * multiple, ** with its token.
func outline(arguments []argument, separator string) string {
	var parts []string
	for _, arg := range arguments {
		text := map[string]string{kindValue: arg.name, kindBlock: "{" + outline(arg.parts, " ") + "}", kindOneOf: "{" + outline(arg.parts, "|") + "}"}[arg.kind]
		if arg.token != "" {
			text = strings.TrimSuffix(arg.token+":"+text, ":")
		}
		parts = append(parts, text+strings.Join(named(arg.flags, []string{"?", "*", "*"}), ""))
	}
	return strings.Join(parts, separator)
}

func TestParseSyntax(t *testing.T) {
	for syntax, want := range map[string]string{
		"":                                    "",
		"key [key ...] timeout":               "key* timeout",
		"key field value [field value ...]":   "key {field value}*",
		"[channel ...]":                       "channel?*",
		"key [NX|XX] [EX seconds|KEEPTTL]":    "key {NX|XX}? {EX:seconds|KEEPTTL}?",
		"a b LEFT|RIGHT LEFT|RIGHT timeout":   "a b {LEFT|RIGHT} {LEFT|RIGHT} timeout",
		"[AGGREGATE SUM|MIN|MAX]":             "AGGREGATE:{SUM|MIN|MAX}?",
		"[LIMIT offset count]":                "{LIMIT:offset count}?",
		"[WEIGHTS weight [weight ...]]":       "WEIGHTS:weight?*",
		"[GET pattern [GET pattern ...]]":     "GET:pattern?**",
		"<LIB-NAME name|LIB-VER version>":     "{LIB-NAME:name|LIB-VER:version}",
		"[MAXLEN|MINID [=|~] threshold] *|id": "{{MAXLEN|MINID} {=|~}? threshold}? {*|id}",
		"key [start [end [BYTE|BIT]]]":        "key {start {end {BYTE|BIT}?}?}?",
		"STREAMS key [key ...] id [id ...]":   "STREAMS:key* id*",
		"[ANY | COUNT count]":                 "{ANY|COUNT:count}?",
	} {
		got := outline(parseSyntax(syntax), " ")
		if got != want {
			t.Errorf("%s\n got: %s\nwant: %s", syntax, got, want)
		}
	}
}
