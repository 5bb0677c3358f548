package codecs

import (
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"

	"github.com/understudy-db/understudy/actors/keyspace/internal/script/sandbox"
)

// jsonToken is a piece of JSON. Its name is what cjson calls it in an error.
type jsonToken struct {
	name  string
	at    int
	value lua.LValue // nil unless it is a scalar
}

const (
	objectBegin, objectEnd = "T_OBJ_BEGIN", "T_OBJ_END"
	arrayBegin, arrayEnd   = "T_ARR_BEGIN", "T_ARR_END"
	colon, comma           = "T_COLON", "T_COMMA"
	stringToken, endToken  = "T_STRING", "T_END"
)

var punctuation = [256]string{'{': objectBegin, '}': objectEnd, '[': arrayBegin, ']': arrayEnd, ':': colon, ',': comma, 0: endToken}

type jsonDecoder struct {
	*json
	call sandbox.Call
	text string
	at   int
}

func (j *json) decode(c sandbox.Call) int {
	if c.GetTop() != 1 {
		c.BadArgument(1, "expected 1 argument")
	}
	d := jsonDecoder{json: j, call: c, text: c.Text(1)}
	if len(d.text) >= 2 && (d.text[0] == 0 || d.text[1] == 0) {
		c.Fail("JSON parser does not support UTF-16 or UTF-32")
	}
	value := d.value(d.next(), 0)
	d.expect(d.next(), endToken, "the end")
	return c.Return(value)
}

func (d *jsonDecoder) expect(token jsonToken, name, wanted string) {
	if token.name != name {
		d.call.Fail("Expected %s but found %s at character %d", wanted, token.name, token.at+1)
	}
}

func (d *jsonDecoder) value(token jsonToken, depth int) lua.LValue {
	if token.value != nil {
		return token.value
	}
	if token.name != objectBegin {
		d.expect(token, arrayBegin, "value")
	}
	if depth >= min(d.decodeDepth, maxJSONDepth) {
		d.call.Fail("Found too many nested data structures (%d) at character %d", depth+1, d.at)
	}
	if token.name == objectBegin {
		return d.object(depth + 1)
	}
	return d.array(depth + 1)
}

func (d *jsonDecoder) array(depth int) lua.LValue {
	table, token := d.call.M.NewTable(4, 0), d.next()
	if token.name == arrayEnd {
		return table
	}
	for index := 1; ; index++ {
		table.RawSetInt(index, d.value(token, depth))
		if token = d.next(); token.name == arrayEnd {
			return table
		}
		d.expect(token, comma, "comma or array end")
		token = d.next()
	}
}

func (d *jsonDecoder) object(depth int) lua.LValue {
	table, token := d.call.M.NewTable(0, 4), d.next()
	if token.name == objectEnd {
		return table
	}
	for {
		d.expect(token, stringToken, "object key string")
		d.expect(d.next(), colon, "colon")
		table.RawSet(token.value, d.value(d.next(), depth))
		if token = d.next(); token.name == objectEnd {
			return table
		}
		d.expect(token, comma, "comma or object end")
		token = d.next()
	}
}

// peek returns zero at the end, which cjson does not tell from a zero byte.
func (d *jsonDecoder) peek() byte {
	if d.at < len(d.text) {
		return d.text[d.at]
	}
	return 0
}

func (d *jsonDecoder) take(word string) bool {
	found := strings.HasPrefix(d.text[d.at:], word)
	if found {
		d.at += len(word)
	}
	return found
}

func (d *jsonDecoder) next() jsonToken {
	from := d.at
	for b := d.peek(); b == ' ' || b == '\t' || b == '\n' || b == '\r'; b = d.peek() {
		d.at++
	}
	token := d.token()
	d.call.M.Reserve(d.at - from)
	return token
}

func (d *jsonDecoder) token() jsonToken {
	start, first := d.at, d.peek()
	switch {
	case punctuation[first] != "":
		d.at = min(d.at+1, len(d.text))
		return jsonToken{name: punctuation[first], at: start}
	case first == '"':
		return d.quoted()
	case d.take("true"):
		return jsonToken{"T_BOOLEAN", start, lua.LTrue}
	case d.take("false"):
		return jsonToken{"T_BOOLEAN", start, lua.LFalse}
	case d.take("null"):
		return jsonToken{"T_NULL", start, d.null}
	}
	return d.numeral()
}

// numeral reads the longest number that C would, and then holds it to JSON's rules if asked to.
func (d *jsonDecoder) numeral() jsonToken {
	const numberBytes, longestTail = "0123456789+-.abcdefinptxyABCDEFINPTXY", 8
	start, first := d.at, d.peek()
	problem := jsonToken{name: "invalid token", at: start}
	if first == '-' || first-'0' <= 9 || first == '+' && d.decodeInvalid == on {
		problem.name = "invalid number"
	} else if first|0x20 != 'i' && first|0x20 != 'n' {
		return problem
	}
	rest := d.text[start:]
	candidate := rest[:len(rest)-len(strings.TrimLeft(rest, numberBytes))]
	for size := len(candidate); size > max(0, len(candidate)-longestTail); size-- {
		n, ok := sandbox.ParseNumber(candidate[:size])
		if ok && (d.decodeInvalid == on || isStrictNumber(candidate[:size])) {
			d.at += size
			return jsonToken{"T_NUMBER", start, sandbox.Number(n)}
		} else if ok {
			break
		}
	}
	return problem
}

func isStrictNumber(text string) bool {
	text = strings.TrimPrefix(text, "-")
	return text[0]-'0' <= 9 && (len(text) == 1 || text[0] != '0' || text[1]-'0' > 9 && text[1]|0x20 != 'x')
}

func (d *jsonDecoder) quoted() jsonToken {
	start := d.at
	var unescaped []byte
	for d.at++; ; {
		plainFrom := d.at
		for b := d.peek(); b != '"' && b != '\\' && b != 0; b = d.peek() {
			d.at++
		}
		plain := d.text[plainFrom:d.at]
		switch {
		case d.peek() == 0:
			return jsonToken{name: "unexpected end of string", at: d.at}
		case d.take(`"`):
			if unescaped != nil {
				plain = string(d.call.M.Append(unescaped, plain))
			}
			return jsonToken{stringToken, start, lua.LString(plain)}
		}
		escapeAt := d.at
		char, problem := d.escape()
		if problem != "" {
			return jsonToken{name: problem, at: escapeAt}
		}
		unescaped = utf8.AppendRune(d.call.M.Append(unescaped, plain), char)
	}
}

func (d *jsonDecoder) escape() (char rune, problem string) {
	if !strings.HasPrefix(d.text[d.at:], `\u`) {
		d.at++
		index := strings.IndexByte(escapeLetters, d.peek())
		if index < 0 {
			return 0, "invalid escape code"
		}
		d.at++
		return rune(escapedBytes[index]), ""
	}
	if char = d.codeUnit(); utf16.IsSurrogate(char) {
		if char = utf16.DecodeRune(char, d.codeUnit()); char == utf8.RuneError {
			char = -1
		}
	}
	if char < 0 {
		return 0, "invalid unicode escape code"
	}
	return char, ""
}

func (d *jsonDecoder) codeUnit() rune {
	if !d.take(`\u`) || d.at+4 > len(d.text) {
		return -1
	}
	d.at += 4
	unit, err := strconv.ParseUint(d.text[d.at-4:d.at], 16, 16)
	if err != nil {
		return -1
	}
	return rune(unit)
}
