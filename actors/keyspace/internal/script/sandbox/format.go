package sandbox

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// conversion is one % item of string.format.
type conversion struct {
	flags            string
	width, precision int // the precision is -1 if not given
	verb             byte
}

func format(c Call) int {
	var out []byte
	rest, index := c.Text(1), 1
	for {
		literal, after, found := strings.Cut(rest, "%")
		if out = c.M.Append(out, literal); !found {
			return c.ReturnString(string(out))
		}
		if strings.HasPrefix(after, "%") {
			out, rest = append(out, '%'), after[1:]
			continue
		}
		if index++; index > c.GetTop() {
			c.BadArgument(index, "no value")
		}
		var item conversion
		item, rest = c.readConversion(after)
		out = c.M.Append(out, c.convert(item, index))
	}
}

func (c Call) readConversion(text string) (item conversion, rest string) {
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

var quoting = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

func (c Call) convert(item conversion, index int) string {
	switch item.verb {
	case 's':
		text := c.Text(index)
		if item.precision >= 0 {
			text = text[:min(len(text), item.precision)]
		}
		return item.pad(text)
	case 'c':
		return item.pad(string([]byte{byte(c.Int(index))}))
	case 'q':
		c.M.Reserve(4 * len(c.Text(index)))
		return `"` + quoting.Replace(c.Text(index)) + `"`
	case 'd', 'i':
		n := Truncate(c.Number(index))
		if item.flags == "" && item.precision < 0 {
			return item.pad(strconv.FormatInt(n, 10))
		}
		return fmt.Sprintf(item.inGo('d'), n)
	case 'u', 'o', 'x', 'X':
		return item.unsigned(c.Number(index))
	case 'e', 'E', 'f', 'g', 'G':
		return item.float(c.Number(index))
	}
	c.Fail("invalid option '%%%c' to 'format'", item.verb)
	return ""
}

func (item conversion) unsigned(n float64) string {
	bits := uint64(Truncate(n))
	if n >= 1<<63 && n < 1<<64 {
		bits = uint64(n)
	}
	item.flags = strings.NewReplacer("+", "", " ", "").Replace(item.flags)
	if item.verb == 'u' {
		item.verb = 'd'
	}
	return fmt.Sprintf(item.inGo(item.verb), bits)
}

func (item conversion) float(n float64) string {
	if !math.IsNaN(n) && !math.IsInf(n, 0) {
		if item.precision < 0 {
			item.precision = 6
		}
		return fmt.Sprintf(item.inGo(item.verb), n)
	}
	text := nonFinite(n)
	if item.verb < 'a' {
		text = strings.ToUpper(text)
	}
	if strings.Contains(item.flags, "+") && text[0] != '-' {
		text = "+" + text
	}
	return item.pad(text)
}

func (item conversion) inGo(verb byte) string {
	layout := "%" + item.flags
	if item.width > 0 {
		layout += strconv.Itoa(item.width)
	}
	if item.precision >= 0 {
		layout += "." + strconv.Itoa(item.precision)
	}
	return layout + string(rune(verb))
}

// pad counts bytes, where Go's fmt would count characters.
func (item conversion) pad(text string) string {
	padding := strings.Repeat(" ", max(0, item.width-len(text)))
	if strings.Contains(item.flags, "-") {
		return text + padding
	}
	return padding + text
}
