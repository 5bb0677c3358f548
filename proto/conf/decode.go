package conf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	maxFileBytes  = 16 << 20
	byteOrderMark = "\ufeff"
)

func readFile(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readAll(file)
}

func readAll(r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, maxFileBytes+1))
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("it is larger than the %d MB that a config file may be", maxFileBytes>>20)
	}
	return data, err
}

// decode returns a file's lines and the line end that it uses. Bytes in an 8-bit encoding pass
// unchanged, so comments survive a rewrite and passwords mean what they meant to Redis.
func decode(data []byte) (lines []string, lineEnd string, err error) {
	content, err := narrow(data)
	if err != nil {
		return nil, "", err
	}
	lineEnd = "\n"
	if strings.Contains(content, "\r\n") {
		lineEnd = "\r\n"
	}
	for line := range strings.Lines(unixLines(content)) {
		lines = append(lines, strings.TrimSuffix(line, "\n"))
	}
	return lines, lineEnd, nil
}

// PlainText returns a file that people edit as UTF-8 with Unix line ends, however it was saved.
// What is not text comes back as it is, for its own parser to refuse.
func PlainText(data []byte) []byte {
	content, err := narrow(data)
	if err != nil {
		return data
	}
	return []byte(unixLines(content))
}

// narrow turns UTF-16 and UTF-32 into UTF-8.
func narrow(data []byte) (content string, err error) {
	wide := wideEncoding(data)
	if wide != nil {
		data, err = wide.NewDecoder().Bytes(data)
		if err != nil {
			return "", err
		}
	}
	if bytes.HasPrefix(data, []byte("REDIS00")) || bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("it holds binary data, not configuration text")
	}
	// DOS editors end a file with Ctrl-Z.
	return strings.TrimSuffix(string(data), "\x1a"), nil
}

func unixLines(content string) string {
	if !strings.Contains(content, "\n") {
		content = strings.ReplaceAll(content, "\r", "\n")
	}
	var text strings.Builder
	for line := range strings.Lines(content) {
		// Joined files have byte-order marks in the middle too.
		text.WriteString(strings.TrimLeft(strings.TrimRight(line, "\r\n"), byteOrderMark))
		if strings.HasSuffix(line, "\n") {
			text.WriteByte('\n')
		}
	}
	return text.String()
}

// wideEncoding knows UTF-16 and UTF-32 by a byte-order mark, and UTF-16 also by the zero half of
// its first character.
func wideEncoding(data []byte) encoding.Encoding {
	start := string(data[:min(len(data), 4)])
	switch {
	case len(start) < 2:
		return nil
	case start == "\xff\xfe\x00\x00" || start == "\x00\x00\xfe\xff":
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case start[:2] == "\xff\xfe" || start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case start[:2] == "\xfe\xff" || start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
