package resp

import "encoding/hex"

func (p *Parser) parseInline(input []byte, args [][]byte) ([][]byte, int, error) {
	end := p.lineEnd(input, 0, '\n')
	if end < 0 {
		if len(input) > MaxLineBytes {
			return nil, 0, errInlineLine
		}
		return nil, 0, nil
	}
	for line := input[:end]; len(line) > 0; {
		if isSpace(line[0]) {
			line = line[1:]
			continue
		}
		word, rest, ok := cutWord(line)
		if !ok {
			return nil, 0, errQuotes
		}
		args, line = append(args, word[:len(word):len(word)]), rest
	}
	return args, end + 1, nil
}

func isSpace(c byte) bool { return c == ' ' || '\t' <= c && c <= '\r' }

// cutWord takes the first word off a line. A quote may open anywhere in a word, and ends it.
func cutWord(line []byte) (word, rest []byte, ok bool) {
	for i, c := range line {
		switch c {
		case ' ', '\t', '\r':
			return line[:i], line[i:], true
		case '"', '\'':
			return unquote(line[:i], line[i+1:], c)
		}
	}
	return line, nil, true
}

// unquote appends quoted text to word, which lies just before it and so never overtakes it.
func unquote(word, text []byte, quote byte) (_, rest []byte, ok bool) {
	for len(text) > 0 {
		c, width := text[0], 1
		switch {
		case c == quote:
			return word, text[1:], len(text) == 1 || isSpace(text[1])
		case c != '\\' || len(text) == 1:
		case quote == '"':
			c, width = unescape(text)
		case text[1] == quote:
			c, width = quote, 2
		}
		word, text = append(word, c), text[width:]
	}
	return nil, nil, false
}

func unescape(text []byte) (c byte, width int) {
	switch text[1] {
	case 'n':
		return '\n', 2
	case 'r':
		return '\r', 2
	case 't':
		return '\t', 2
	case 'b':
		return '\b', 2
	case 'a':
		return '\a', 2
	case 'x':
		var decoded [1]byte
		if len(text) >= 4 {
			if _, err := hex.Decode(decoded[:], text[2:4]); err == nil {
				return decoded[0], 4
			}
		}
	}
	return text[1], 2
}
