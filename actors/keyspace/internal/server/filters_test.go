package server

import (
	"regexp"
	"strings"
	"testing"
)

func TestClientFilters(t *testing.T) {
	s := start(t)
	s.Connect().Expect(`
		CLIENT SETNAME two
		CLIENT SETINFO lib-name glide
		CLIENT CAPA unheard-of redirect => OK
		SELECT 3`)
	third := s.Connect()
	third.Expect(`SUBSCRIBE news`)
	ids := regexp.MustCompile(`(?m)^id=(\d+)`)
	for filters, want := range map[string]string{
		"NAME two": "2", "NOT-NAME two": "13", "LIB-NAME glide DB 3": "2", "NOT-DB 3 SKIPME yes": "3", "CAPA r": "2",
		"FLAGS P": "3", "FLAGS N": "12", "NOT-FLAGS N": "3", "ID 1 3 TYPE normal": "1", "NOT-ID 1 2": "3", "NOT-ID 1 NOT-ID 2": "3",
		"TYPE primary": "", "MAXAGE 1000": "", "IDLE 1000": "", "USER default NOT-TYPE pubsub": "12", "IP 10.9.9.9": "",
	} {
		got := ""
		for _, match := range ids.FindAllStringSubmatch(s.Do("CLIENT LIST "+filters), -1) {
			got += match[1]
		}
		if got != want {
			t.Errorf("%s lists %q, not %q", filters, got, want)
		}
	}
	s.Expect(`
		CLIENT KILL MAXAGE 0 => (error) ERR maxage should be greater than 0
		CLIENT KILL NOT-MAXAGE 1 => (error) ERR syntax error
		CLIENT KILL DB 16 => (error) ERR DB number should be between 0 and 15
		CLIENT KILL FLAGS ? => (error) ERR Unknown flags found in the provided filter: ?
		CLIENT KILL NAME nobody => 0
		CLIENT KILL NOT-NAME two => 1`)
	s.closed(third, true)
}

func TestCommandLog(t *testing.T) {
	s := start(t)
	s.Expect(`
		CONFIG SET commandlog-request-larger-than 200 commandlog-reply-larger-than 200 commandlog-execution-slower-than -1 => OK
		SET k ` + strings.Repeat("v", 300) + `
		GET k
		GET other
		EVAL return#redis.call('GET','k') 0 => 300
		COMMANDLOG LEN large-request => 1
		COMMANDLOG LEN large-reply => 1
		COMMANDLOG LEN fast => (error) ERR type should be one of the following: slow, large-request, large-reply`)
	s.contains(s.Do("COMMANDLOG GET 1 large-reply"), " 308 [GET k] ")
	s.contains(s.Do("COMMANDLOG GET 1 large-request"), " 328 [SET k ")
	s.Expect(`
		COMMANDLOG RESET large-request => OK
		COMMANDLOG LEN large-request => 0
		CONFIG GET slowlog-log-slower-than => [slowlog-log-slower-than -1]`)
}
