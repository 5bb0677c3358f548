package resp

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
)

// parseInPieces offers input a few bytes at a time, moving it as a growing buffer would.
func parseInPieces(p Parser, input []byte, step int) (commands [][]string, problem string) {
	var buffer []byte
	for len(input) > 0 {
		n := min(step, len(input))
		buffer, input = append(buffer, input[:n]...), input[n:]
		for {
			args, size, err := p.Parse(buffer, nil)
			if err != nil {
				return commands, strings.TrimPrefix(err.Error(), "Protocol error: ")
			}
			if size == 0 {
				break
			}
			if buffer = buffer[size:]; len(args) > 0 {
				var words []string
				for _, arg := range args {
					words = append(words, string(arg))
				}
				commands = append(commands, words)
			}
		}
	}
	return commands, ""
}

var longLine = strings.Repeat("1", MaxLineBytes+1)

var requestCases = []struct {
	parser  Parser
	input   string
	want    [][]string
	problem string
}{
	{input: "*2\r\n$3\r\nGET\r\n$0\r\n\r\n*1\r\n$12\r\nwith\r\n\x00 more\r\n", want: [][]string{{"GET", ""}, {"with\r\n\x00 more"}}},
	{input: "*0\r\n*-7\r\n\r\n\n  \t\r\nPING\n", want: [][]string{{"PING"}}},
	{input: ` set  "a \x41\n\"\xzz" 'b\'\n' pre"fix" ""` + "\r\n", want: [][]string{{"set", "a A\n\"xzz", `b'\n`, "prefix", ""}}},
	{input: "*3\r\n$3\r\nSET\r\n$500000000\r\nshort"},
	{input: "get \"a\r\n", problem: "unbalanced quotes in request"},
	{input: "get 'a'b\r\n", problem: "unbalanced quotes in request"},
	{input: "PING\r\n*x\r\n", want: [][]string{{"PING"}}, problem: "invalid multibulk length"},
	{input: "*3000000000\r\n", problem: "invalid multibulk length"},
	{input: "*01\r\n", problem: "invalid multibulk length"},
	{input: "*1\r\nfoo\r\n", problem: "expected '$', got 'f'"},
	{input: "*1\r\n:1\r\nx\r\n", problem: "expected '$', got ':'"},
	{input: "*1\r\n\r\n", problem: "expected '$', got ' '"},
	{input: "*1\r\n$-1\r\n", problem: "invalid bulk length"},
	{input: "*1\r\n$9223372036854775807\r\n", problem: "invalid bulk length"},
	{input: longLine + "\n", problem: "too big inline request"},
	{input: "\x00\n" + longLine, problem: "too big inline request"},
	{input: "*" + longLine, problem: "too big mbulk count string"},
	{input: "*1\r\n$" + longLine, problem: "too big bulk count string"},
	{parser: Parser{MaxBulkBytes: 2}, input: "*1\r\n$2\r\nab\r\n*1\r\n$3\r\n", want: [][]string{{"ab"}}, problem: "invalid bulk length"},
	{parser: Parser{Unauthenticated: true}, input: "*10\r\n$16384\r\n"},
	{parser: Parser{Unauthenticated: true}, input: "*11\r\n", problem: "unauthenticated multibulk length"},
	{parser: Parser{Unauthenticated: true}, input: "*1\r\n$16385\r\n", problem: "unauthenticated bulk length"},
	{parser: Parser{Strict: true}, input: "PING\r\n", problem: "expected '*', got 'P'"},
	{parser: Parser{Strict: true}, input: "*1\r\n$1\r\nabc", problem: "expected CRLF"},
	{parser: Parser{Strict: true}, input: "*0\r\n", problem: "invalid multibulk length"},
}

func TestParse(t *testing.T) {
	for _, test := range requestCases {
		for _, step := range []int{1, 3, len(test.input)} {
			got, problem := parseInPieces(test.parser, []byte(test.input), step)
			if !reflect.DeepEqual(got, test.want) || problem != test.problem {
				t.Errorf("%.60q by %d: got %q and %q, want %q and %q", test.input, step, got, problem, test.want, test.problem)
			}
		}
	}
}

func TestParseDoesNotGoBackOverCheckedArguments(t *testing.T) {
	var p Parser
	input := []byte("*3\r\n$1\r\na\r\n$1\r\nb\r\n$5\r\nc")
	if _, size, err := p.Parse(input[:12], nil); size != 0 || err != nil {
		t.Fatalf("got %d, %v", size, err)
	}
	// A parser that started over would trip on this.
	input[4] = '?'
	if _, size, err := p.Parse(input, nil); size != 0 || err != nil || p.Needed() != len(input)+6 {
		t.Fatalf("got %d, %v, needing %d", size, err, p.Needed())
	}
}

func TestParseAllocatesNothing(t *testing.T) {
	var p Parser
	args := make([][]byte, 0, 8)
	for _, request := range []string{"*2\r\n$3\r\nGET\r\n$100\r\n" + strings.Repeat("k", 100) + "\r\n", "GET \"\\x41\"\r\n"} {
		input := []byte(request)
		allocations := testing.AllocsPerRun(10, func() {
			copy(input, request)
			_, early, _ := p.Parse(input[:9], args)
			if _, size, err := p.Parse(input, args); early != 0 || size != len(input) || err != nil {
				t.Fatalf("got %d, %d, %v", early, size, err)
			}
		})
		if allocations != 0 {
			t.Errorf("%q: %v allocations", request, allocations)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, test := range requestCases {
		if len(test.input) < 1000 {
			f.Add([]byte(test.input), uint8(0), test.parser.Strict)
		}
	}
	f.Fuzz(func(t *testing.T, input []byte, step uint8, strict bool) {
		p := Parser{Strict: strict}
		whole, wholeProblem := parseInPieces(p, input, len(input))
		pieces, problem := parseInPieces(p, input, int(step)+1)
		if !reflect.DeepEqual(whole, pieces) || wholeProblem != problem {
			t.Fatalf("whole: %q, %q; in pieces: %q, %q", whole, wholeProblem, pieces, problem)
		}
		var encoded []byte
		for _, command := range whole {
			encoded = AppendCommand(encoded, command...)
		}
		if again, problem := parseInPieces(p, encoded, len(encoded)); !reflect.DeepEqual(whole, again) || problem != "" {
			t.Fatalf("%q read back as %q, %q", whole, again, problem)
		}
		if _, _, err := p.Parse(bytes.Clone(input), nil); err != nil && !errors.Is(err, ErrProtocol) {
			t.Fatalf("%v is no protocol error", err)
		}
	})
}
