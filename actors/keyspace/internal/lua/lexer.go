package lua

// The lexer cuts source into tokens, one at a time, as section 2.1 of the Lua 5.1 manual describes.
// It holds the current token and never goes back. The text of a token is a part of the source unless
// it had escapes, so whoever keeps one must copy it.
//
// A fault anywhere in compiling is a panic with a *syntaxError, which Compile recovers.

import (
	"fmt"
	"strings"
)

type tokenKind uint8

const (
	tokenEnd tokenKind = iota
	tokenName
	tokenNumber
	tokenString
	// tokenSymbol is a keyword, an operator, or any byte that starts no other token.
	tokenSymbol
)

type token struct {
	kind tokenKind
	// symbol is empty for the other kinds.
	symbol string
	// text is a name, or the contents of a string.
	text   string
	number float64
	// The token is source[start:end], and ends on this line.
	start, end, line int
}

type syntaxError struct {
	line    int
	message string
}

type lexer struct {
	source string
	at     int
	line   int
}

func isDigit(b byte) bool    { return b-'0' <= 9 }
func isLetter(b byte) bool   { return b|0x20-'a' < 26 || b == '_' }
func isHexDigit(b byte) bool { return isDigit(b) || b|0x20-'a' < 6 }
func isNewline(b byte) bool  { return b == '\n' || b == '\r' }

func isKeyword(word string) bool {
	switch word {
	case "and", "break", "do", "else", "elseif", "end", "false", "for", "function", "if", "in",
		"local", "nil", "not", "or", "repeat", "return", "then", "true", "until", "while":
		return true
	}
	return false
}

func failNear(line int, message, near string) {
	const longestQuoted = 80
	if len(near) == 1 && (near[0] < ' ' || near[0] == 0x7f) {
		near = fmt.Sprintf("char(%d)", near[0])
	}
	panic(&syntaxError{line, message + " near '" + near[:min(len(near), longestQuoted)] + "'"})
}

const endOfSource = "<eof>"

// peek returns a byte ahead, or zero beyond the end.
func (l *lexer) peek(ahead int) byte {
	if l.at+ahead < len(l.source) {
		return l.source[l.at+ahead]
	}
	return 0
}

func (l *lexer) ended() bool { return l.at >= len(l.source) }

func (l *lexer) skipWhile(matches func(byte) bool) {
	for !l.ended() && matches(l.source[l.at]) {
		l.at++
	}
}

// skipNewline passes one line break, which is \n, \r, \r\n or \n\r.
func (l *lexer) skipNewline() {
	if isNewline(l.peek(1)) && l.peek(1) != l.peek(0) {
		l.at++
	}
	l.at++
	l.line++
}

func (l *lexer) skipBlanks() {
	for {
		switch first := l.peek(0); {
		case isNewline(first):
			l.skipNewline()
		case isSpace(first):
			l.at++
		case first == '-' && l.peek(1) == '-':
			l.at += 2
			l.skipComment()
		default:
			return
		}
	}
}

func (l *lexer) skipComment() {
	level, opens := l.longBracket()
	if opens {
		l.longText(level, "comment")
	} else {
		l.skipWhile(func(b byte) bool { return !isNewline(b) })
	}
}

func (l *lexer) next() token {
	l.skipBlanks()
	t := token{start: l.at}
	switch first := l.peek(0); {
	case l.ended():
	case isLetter(first):
		l.skipWhile(func(b byte) bool { return isLetter(b) || isDigit(b) })
		t.kind, t.text = tokenName, l.source[t.start:l.at]
		if isKeyword(t.text) {
			t.kind, t.symbol = tokenSymbol, t.text
		}
	case isDigit(first) || first == '.' && isDigit(l.peek(1)):
		t.kind, t.number = tokenNumber, l.numeral()
	case first == '"' || first == '\'':
		t.kind, t.text = tokenString, l.quoted()
	case first == '[' && (l.peek(1) == '[' || l.peek(1) == '='):
		level, opens := l.longBracket()
		if !opens {
			failNear(l.line, "invalid long string delimiter", l.source[l.at:l.at+1+level])
		}
		t.kind, t.text = tokenString, l.longText(level, "string")
	default:
		l.at += l.symbolLength()
		t.kind, t.symbol = tokenSymbol, l.source[t.start:l.at]
	}
	t.end, t.line = l.at, l.line
	return t
}

func (l *lexer) symbolLength() int {
	switch first, second := l.peek(0), l.peek(1); {
	case first == '.' && second == '.' && l.peek(2) == '.':
		return 3
	case first == '.' && second == '.', second == '=' && strings.IndexByte("=~<>", first) >= 0:
		return 2
	}
	return 1
}

// numeral ends where the number does, so "1and 2" and "1.5..x" are three tokens each.
func (l *lexer) numeral() float64 {
	start, exponentMark := l.at, byte('e')
	if l.peek(0) == '0' && l.peek(1)|0x20 == 'x' {
		l.at, exponentMark = l.at+2, 'p'
		l.skipWhile(isHexDigit)
	} else {
		l.skipWhile(isDigit)
		if l.peek(0) == '.' {
			l.at++
			l.skipWhile(isDigit)
		}
	}
	if l.peek(0)|0x20 == exponentMark {
		l.at++
		if l.peek(0) == '+' || l.peek(0) == '-' {
			l.at++
		}
		l.skipWhile(isDigit)
	}
	n, ok := ParseNumber(l.source[start:l.at])
	if !ok {
		l.skipWhile(func(b byte) bool { return isLetter(b) || isDigit(b) })
		failNear(l.line, "malformed number", l.source[start:l.at])
	}
	return n
}

func (l *lexer) quoted() string {
	start, quote := l.at, l.peek(0)
	var unescaped []byte
	for l.at++; ; {
		plainFrom := l.at
		l.skipWhile(func(b byte) bool { return b != quote && b != '\\' && !isNewline(b) })
		plain := l.source[plainFrom:l.at]
		switch {
		case l.ended() || l.peek(0) == '\\' && l.at+1 == len(l.source):
			failNear(l.line, "unfinished string", endOfSource)
		case isNewline(l.peek(0)):
			failNear(l.line, "unfinished string", l.source[start:l.at])
		case l.peek(0) == quote && unescaped == nil:
			l.at++
			return plain
		case l.peek(0) == quote:
			l.at++
			return string(append(unescaped, plain...))
		}
		l.at++
		unescaped = append(append(unescaped, plain...), l.escape())
	}
}

// escape reads what follows a backslash. Of a decimal code, the low byte counts.
func (l *lexer) escape() (code byte) {
	const letters, controls = "abfnrtv", "\a\b\f\n\r\t\v"
	first := l.peek(0)
	switch {
	case isNewline(first):
		l.skipNewline()
		return '\n'
	case isDigit(first):
		for end := l.at + 3; l.at < end && isDigit(l.peek(0)); l.at++ {
			code = 10*code + l.peek(0) - '0'
		}
		return code
	}
	l.at++
	known := strings.IndexByte(letters, first)
	if known >= 0 {
		return controls[known]
	}
	return first
}

// longBracket looks for [[, [=[ and so on, and counts the equals signs.
func (l *lexer) longBracket() (level int, opens bool) {
	if l.peek(0) != '[' {
		return 0, false
	}
	for l.peek(1+level) == '=' {
		level++
	}
	return level, l.peek(1+level) == '['
}

// longText reads from an opening long bracket to its closing one. Each line break becomes \n.
func (l *lexer) longText(level int, what string) string {
	l.at += level + 2
	if isNewline(l.peek(0)) {
		l.skipNewline()
	}
	var text []byte
	for !l.ended() {
		if isNewline(l.peek(0)) {
			l.skipNewline()
			text = append(text, '\n')
			continue
		}
		from := l.at
		l.at++
		if l.source[from] == ']' {
			l.skipWhile(func(b byte) bool { return b == '=' })
			if l.at-from-1 == level && l.peek(0) == ']' {
				l.at++
				return string(text)
			}
		}
		text = append(text, l.source[from:l.at]...)
	}
	failNear(l.line, "unfinished long "+what, endOfSource)
	return ""
}
