package stdlib

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/understudy-db/understudy/actors/keyspace/internal/lua"
)

// conversion is one % item of string.format.
type conversion struct {
	flags            string
	width, precision int // the precision is -1 if not given
	verb             byte
}

func format(c lua.Call) int {
	rest, index := c.Text(1), 1
	c.M.StepOver(8 * len(rest))
	out := c.M.NewBuffer()
	for {
		literal, after, found := strings.Cut(rest, "%")
		out.Add(literal)
		if !found {
			return c.Return(out.Close())
		}
		if strings.HasPrefix(after, "%") {
			out.AddByte('%')
			rest = after[1:]
			continue
		}
		index++
		if index > len(c.Args) {
			c.BadArgument(index, "no value")
		}
		var item conversion
		item, rest = readConversion(c, after)
		item.add(c, out, index)
	}
}

func readConversion(c lua.Call, text string) (item conversion, rest string) {
	rest = strings.TrimLeft(text, "-+ #0")
	item = conversion{flags: text[:len(text)-len(rest)], precision: -1}
	if len(item.flags) > 5 {
		c.Fail("invalid format (repeated flags)")
	}
	number := func() (n int) {
		for digits := 0; rest != "" && rest[0]-'0' <= 9; digits++ {
			if digits == 2 {
				c.Fail("invalid format (width or precision too long)")
			}
			n, rest = n*10+int(rest[0]-'0'), rest[1:]
		}
		return n
	}
	item.width = number()
	if strings.HasPrefix(rest, ".") {
		rest = rest[1:]
		item.precision = number()
	}
	if rest == "" {
		c.Fail("invalid option '%%' to 'format'")
	}
	item.verb = rest[0]
	return item, rest[1:]
}

func (item conversion) add(c lua.Call, out lua.Buffer, index int) {
	switch item.verb {
	case 's':
		text := c.Text(index)
		if item.precision >= 0 {
			text = text[:min(len(text), item.precision)]
		}
		out.Add(item.pad(text))
	case 'c':
		out.Add(item.pad(string([]byte{byte(c.Int(index))})))
	case 'q':
		addQuoted(out, c.Text(index))
	case 'd', 'i':
		n := lua.Truncate(c.Number(index))
		if item.isPlain() && item.precision < 0 {
			out.Commit(strconv.AppendInt(out.Room(lua.MaxNumberBytes), n, 10))
		} else {
			out.Add(item.integer(item.sign(n < 0), strings.TrimPrefix(strconv.FormatInt(n, 10), "-")))
		}
	case 'u', 'o', 'x', 'X':
		out.Add(item.unsigned(c.Number(index)))
	case 'e', 'E', 'f', 'g', 'G':
		out.Add(item.float(c.Number(index)))
	default:
		c.Fail("invalid option '%%%s' to 'format'", []byte{item.verb})
	}
}

func (item conversion) isPlain() bool { return item.flags == "" && item.width == 0 }

func addQuoted(out lua.Buffer, text string) {
	out.AddByte('"')
	for i := range len(text) {
		switch text[i] {
		case '"', '\\', '\n':
			out.AddByte('\\')
			out.AddByte(text[i])
		case '\r':
			out.Add(`\r`)
		case 0:
			out.Add(`\000`)
		default:
			out.AddByte(text[i])
		}
	}
	out.AddByte('"')
}

func (item conversion) has(flag string) bool { return strings.Contains(item.flags, flag) }

func (item conversion) sign(negative bool) string {
	switch {
	case negative:
		return "-"
	case item.has("+"):
		return "+"
	case item.has(" "):
		return " "
	}
	return ""
}

// integer puts the zeros that the precision or the width asks for between a prefix and the digits.
func (item conversion) integer(prefix, digits string) string {
	least := item.precision
	if least < 0 && item.has("0") && !item.has("-") {
		least = item.width - len(prefix)
	}
	if item.precision == 0 && digits == "0" {
		digits = ""
	}
	digits = strings.Repeat("0", max(0, least-len(digits))) + digits
	if item.verb == 'o' && item.has("#") && !strings.HasPrefix(digits, "0") {
		prefix = "0"
	}
	return item.pad(prefix + digits)
}

func (item conversion) unsigned(n float64) string {
	bits := uint64(lua.Truncate(n))
	if n >= 1<<64 {
		bits = 0
	} else if n >= 1<<63 {
		bits = uint64(n)
	}
	switch item.verb {
	case 'u':
		return item.integer("", strconv.FormatUint(bits, 10))
	case 'o':
		return item.integer("", strconv.FormatUint(bits, 8))
	}
	prefix := ""
	if item.has("#") && bits != 0 {
		prefix = "0x"
	}
	text := item.integer(prefix, strconv.FormatUint(bits, 16))
	if item.verb == 'X' {
		return strings.ToUpper(text)
	}
	return text
}

func (item conversion) float(n float64) string {
	if !math.IsNaN(n) && !math.IsInf(n, 0) {
		if item.precision < 0 {
			item.precision = 6
		}
		if item.isPlain() {
			return strconv.FormatFloat(n, item.verb, item.precision, 64)
		}
		return fmt.Sprintf(item.inGo(), n)
	}
	text := item.sign(math.Signbit(n)) + lua.Number(math.Abs(n)).String()
	if item.verb < 'a' {
		text = strings.ToUpper(text)
	}
	return item.pad(text)
}

func (item conversion) inGo() string {
	layout := "%" + item.flags
	if item.width > 0 {
		layout += strconv.Itoa(item.width)
	}
	if item.precision >= 0 {
		layout += "." + strconv.Itoa(item.precision)
	}
	return layout + string(rune(item.verb))
}

// pad counts bytes, where Go's fmt would count characters.
func (item conversion) pad(text string) string {
	padding := strings.Repeat(" ", max(0, item.width-len(text)))
	if item.has("-") {
		return text + padding
	}
	return padding + text
}
