package conf

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

const blanks = " \t\r\n\v\f"

// ErrQuotes marks a quote that is never closed, or is closed in the middle of a word.
var ErrQuotes error = refusal("Unbalanced quotes in configuration line")

// Split cuts a line into words by the rules of redis.conf and redis-cli: blanks separate them,
// double quotes allow backslash escapes, and single quotes allow only \'.
func Split(line string) ([]string, error) {
	words, _, err := split(line)
	return words, err
}

// split also returns each word as it was typed. With an error, it returns what came before.
func split(line string) (words, typed []string, err error) {
	for {
		if line = strings.TrimLeft(line, blanks); line == "" {
			return words, typed, nil
		}
		end := strings.IndexAny(line, blanks+`"'`)
		if end < 0 {
			end = len(line)
		}
		word, rest := line[:end], line[end:]
		if rest != "" && (rest[0] == '"' || rest[0] == '\'') {
			var inside string
			inside, rest, err = unquote(rest)
			if err != nil || rest != "" && !strings.Contains(blanks, rest[:1]) {
				return words, append(typed, line), ErrQuotes
			}
			word += inside
		}
		words, typed = append(words, word), append(typed, line[:len(line)-len(rest)])
		line = rest
	}
}

const escapeLetters, escapedBytes = "nrtba", "\n\r\t\b\a"

func unquote(text string) (inside, rest string, err error) {
	quote := text[0]
	var word []byte
	for i := 1; i < len(text); i++ {
		char := text[i]
		if char == quote {
			return string(word), text[i+1:], nil
		}
		if char == '\\' && i+1 < len(text) && (quote == '"' || text[i+1] == '\'') {
			i++
			char = text[i]
			if letter := strings.IndexByte(escapeLetters, char); letter >= 0 {
				char = escapedBytes[letter]
			} else if char == 'x' && i+2 < len(text) {
				if code, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
					char, i = byte(code), i+2
				}
			}
		}
		word = append(word, char)
	}
	return "", "", errors.New("the quote is not closed")
}

// Quote writes any bytes as one double-quoted word of printable ASCII.
func Quote(word string) string {
	quoted := []byte{'"'}
	for _, char := range []byte(word) {
		switch letter := strings.IndexByte(escapedBytes, char); {
		case char == '"' || char == '\\':
			quoted = append(quoted, '\\', char)
		case letter >= 0:
			quoted = append(quoted, '\\', escapeLetters[letter])
		case char < ' ' || char > '~':
			quoted = fmt.Appendf(quoted, `\x%02x`, char)
		default:
			quoted = append(quoted, char)
		}
	}
	return string(append(quoted, '"'))
}

// Join writes words as a line that Split reads back, quoting only those that need it.
func Join(words ...string) string {
	return joinEach(words, func(word string) string {
		unsafe := func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\'' || r == '\\' }
		if word == "" || isCommentMark(word) || strings.ContainsFunc(word, unsafe) {
			return Quote(word)
		}
		return word
	})
}
