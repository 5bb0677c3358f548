package codecs

import (
	"cmp"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

type jsonToken uint8

const (
	badToken jsonToken = iota
	objectBegin
	objectEnd
	arrayBegin
	arrayEnd
	colon
	comma
	endToken
	// The rest are scalars.
	stringToken
	numberToken
	booleanToken
	nullToken
)

// tokenNames are what cjson calls the tokens in an error.
var tokenNames = [...]string{
	"", "T_OBJ_BEGIN", "T_OBJ_END", "T_ARR_BEGIN", "T_ARR_END", "T_COLON", "T_COMMA", "T_END", "T_STRING", "T_NUMBER", "T_BOOLEAN", "T_NULL",
}

var punctuation = [256]jsonToken{'{': objectBegin, '}': objectEnd, '[': arrayBegin, ']': arrayEnd, ':': colon, ',': comma, 0: endToken}

type jsonDecoder struct {
	*json
	call lua.Call
	text string
	at   int
	// The last token starts at tokenAt. A scalar has a value, and a bad one a problem.
	tokenAt int
	scalar  lua.Value
	problem string
}

func (j *json) decode(c lua.Call) int {
	if len(c.Args) != 1 {
		c.BadArgument(1, "expected 1 argument")
	}
	d := jsonDecoder{json: j, call: c, text: c.Text(1)}
	if len(d.text) >= 2 && (d.text[0] == 0 || d.text[1] == 0) {
		c.Fail("JSON parser does not support UTF-16 or UTF-32")
	}
	c.M.StepOver(len(d.text))
	c.M.Hold()
	value := d.value(d.next(), 0)
	d.expect(d.next(), endToken, "the end")
	c.M.Release()
	return c.Return(value)
}

func (d *jsonDecoder) expect(token, wanted jsonToken, description string) {
	if token != wanted {
		d.unexpected(token, description)
	}
}

func (d *jsonDecoder) unexpected(token jsonToken, wanted string) {
	d.call.Fail("Expected %s but found %s at character %d", wanted, cmp.Or(tokenNames[token], d.problem), d.tokenAt+1)
}

func (d *jsonDecoder) value(token jsonToken, depth int) lua.Value {
	d.call.M.Step(2)
	if token >= stringToken {
		return d.scalar
	}
	if token != objectBegin {
		d.expect(token, arrayBegin, "value")
	}
	if depth >= min(d.decodeDepth, maxJSONDepth) {
		d.call.Fail("Found too many nested data structures (%d) at character %d", depth+1, d.at)
	}
	if token == objectBegin {
		return d.object(depth + 1).Value()
	}
	return d.array(depth + 1).Value()
}

func (d *jsonDecoder) array(depth int) *lua.Table {
	table, token := d.call.M.NewTable(0, 0), d.next()
	if token == arrayEnd {
		return table
	}
	for index := 1; ; index++ {
		d.call.M.SetElement(table, index, d.value(token, depth))
		token = d.next()
		if token == arrayEnd {
			return table
		}
		d.expect(token, comma, "comma or array end")
		token = d.next()
	}
}

func (d *jsonDecoder) object(depth int) *lua.Table {
	const usualFields = 4
	token := d.next()
	if token == objectEnd {
		return d.call.M.NewTable(0, 0)
	}
	table := d.call.M.NewTable(0, usualFields)
	for {
		d.expect(token, stringToken, "object key string")
		key := d.scalar
		d.expect(d.next(), colon, "colon")
		d.call.M.Set(table, key, d.value(d.next(), depth))
		token = d.next()
		if token == objectEnd {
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

func (d *jsonDecoder) found(token jsonToken, scalar lua.Value) jsonToken {
	d.scalar = scalar
	return token
}

func (d *jsonDecoder) bad(problem string, at int) jsonToken {
	d.problem, d.tokenAt = problem, at
	return badToken
}

func (d *jsonDecoder) next() jsonToken {
	first := d.peek()
	for ; first == ' ' || first == '\t' || first == '\n' || first == '\r'; first = d.peek() {
		d.at++
	}
	d.tokenAt = d.at
	switch {
	case punctuation[first] != badToken:
		d.at = min(d.at+1, len(d.text))
		return punctuation[first]
	case first == '"':
		return d.quoted()
	case first-'1' < 9 && d.wholeNumber():
		return numberToken
	case d.take("true"):
		return d.found(booleanToken, lua.True)
	case d.take("false"):
		return d.found(booleanToken, lua.False)
	case d.take("null"):
		return d.found(nullToken, d.null)
	}
	return d.numeral()
}

// wholeNumber reads the commonest kind of number, and reports whether it was one.
func (d *jsonDecoder) wholeNumber() bool {
	const mostDigits = 18
	n, rest := int64(0), d.text[d.at:]
	for i := range min(len(rest), mostDigits) {
		if rest[i] == ',' || rest[i] == ']' || rest[i] == '}' {
			d.at, d.scalar = d.at+i, lua.Number(float64(n))
			return true
		}
		if rest[i]-'0' > 9 {
			break
		}
		n = 10*n + int64(rest[i]-'0')
	}
	return false
}

// numeral reads the longest number that C would, and then holds it to JSON's rules if asked to.
func (d *jsonDecoder) numeral() jsonToken {
	const numberBytes, longestTail = "0123456789+-.abcdefinptxyABCDEFINPTXY", 8
	first, problem := d.peek(), "invalid token"
	if first == '-' || first-'0' <= 9 || first == '+' && d.decodeInvalid == on {
		problem = "invalid number"
	} else if first|0x20 != 'i' && first|0x20 != 'n' {
		return d.bad(problem, d.at)
	}
	rest, longest := d.text[d.at:], 0
	for longest < len(rest) && (rest[longest]-'0' <= 9 || strings.IndexByte(numberBytes, rest[longest]) >= 0) {
		longest++
	}
	for size := longest; size > max(0, longest-longestTail); size-- {
		n, ok := lua.ParseNumber(rest[:size])
		if ok && (d.decodeInvalid == on || isStrictNumber(rest[:size])) {
			d.at += size
			return d.found(numberToken, lua.Number(n))
		} else if ok {
			break
		}
	}
	return d.bad(problem, d.at)
}

func isStrictNumber(text string) bool {
	text = strings.TrimPrefix(text, "-")
	return text[0]-'0' <= 9 && (len(text) == 1 || text[0] != '0' || text[1]-'0' > 9 && text[1]|0x20 != 'x')
}

// plain reads up to a quote, an escape or the end.
func (d *jsonDecoder) plain() string {
	rest, size := d.text[d.at:], 0
	for size < len(rest) && rest[size] != '"' && rest[size] != '\\' && rest[size] != 0 {
		size++
	}
	d.at += size
	return rest[:size]
}

func (d *jsonDecoder) quoted() jsonToken {
	d.at++
	plain := d.plain()
	if d.take(`"`) {
		return d.found(stringToken, d.call.M.NewString(plain))
	}
	for unescaped := d.call.M.NewBuffer(); ; plain = d.plain() {
		unescaped.Add(plain)
		switch {
		case d.peek() == 0:
			return d.bad("unexpected end of string", d.at)
		case d.take(`"`):
			return d.found(stringToken, unescaped.Close())
		}
		escapeAt := d.at
		char, problem := d.escape()
		if problem != "" {
			return d.bad(problem, escapeAt)
		}
		unescaped.Commit(utf8.AppendRune(unescaped.Room(utf8.UTFMax), char))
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
	char = d.codeUnit()
	if utf16.IsSurrogate(char) {
		char = utf16.DecodeRune(char, d.codeUnit())
		if char == utf8.RuneError {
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
