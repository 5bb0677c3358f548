package conf

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/understudy-db/understudy/proto/resp"
)

const (
	maxPort = 65535
	minInt  = math.MinInt32
	maxInt  = math.MaxInt32
	maxLong = math.MaxInt64
)

// refusal is an error in Redis's own words, capitals and full stops included.
type refusal string

func (r refusal) Error() string { return string(r) }

var (
	errArgumentCount = errors.New("wrong number of arguments")
	errNotInteger    = errors.New("argument couldn't be parsed into an integer")
	errNotSize       = errors.New("argument must be a memory value")
)

// scalar converts a one-word value to and from a field.
type scalar struct {
	parse  func(text string) (protoreflect.Value, error)
	format func(value protoreflect.Value) string
	// size says that REWRITE may write the value with a unit.
	size bool
}

func boolean(name, initial string) *directive {
	return &directive{name: name, initial: initial, scalar: &scalar{
		parse: func(text string) (protoreflect.Value, error) {
			text = strings.ToLower(text)
			if text != "yes" && text != "no" {
				return protoreflect.Value{}, errors.New("argument must be 'yes' or 'no'")
			}
			return protoreflect.ValueOfBool(text == "yes"), nil
		},
		format: func(value protoreflect.Value) string {
			if value.Bool() {
				return "yes"
			}
			return "no"
		},
	}}
}

// normalized makes a text directive whose value is whatever normalize returns.
func normalized(name, initial string, normalize func(string) (string, error)) *directive {
	return &directive{name: name, initial: initial, scalar: &scalar{
		parse: func(text string) (protoreflect.Value, error) {
			text, err := normalize(text)
			return protoreflect.ValueOfString(text), err
		},
		format: protoreflect.Value.String,
	}}
}

func text(name, initial string, checks ...func(string) error) *directive {
	return normalized(name, initial, func(value string) (string, error) {
		for _, check := range checks {
			if err := check(value); err != nil {
				return "", err
			}
		}
		return value, nil
	})
}

func choice(name, initial string, choices ...string) *directive {
	return normalized(name, initial, func(value string) (string, error) {
		if value = strings.ToLower(value); !slices.Contains(choices, value) {
			return "", notOneOf(choices)
		}
		return value, nil
	})
}

func notOneOf(choices []string) error {
	return errors.New("argument(s) must be one of the following: " + strings.Join(choices, ", "))
}

func number(name, initial string, parse func(string) (int64, error), format func(int64) string) *directive {
	return &directive{name: name, initial: initial, scalar: &scalar{
		parse: func(text string) (protoreflect.Value, error) {
			n, err := parse(text)
			return protoreflect.ValueOfInt64(n), err
		},
		format: func(value protoreflect.Value) string { return format(value.Int()) },
	}}
}

func integer(name, initial string, low, high int64) *directive {
	return number(name, initial, func(text string) (int64, error) {
		n, ok := resp.ParseInt(text)
		if !ok {
			return 0, errNotInteger
		}
		return n, within(n, low, high)
	}, decimal)
}

func size(name, initial string, low, high int64) *directive {
	d := number(name, initial, func(text string) (int64, error) {
		n, ok := ParseSize(text)
		if !ok {
			return 0, errNotSize
		}
		return n, within(n, low, high)
	}, decimal)
	d.scalar.size = true
	return d
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

func within(n, low, high int64) error {
	if n < low || n > high {
		return fmt.Errorf("argument must be between %d and %d inclusive", low, high)
	}
	return nil
}

var sizeUnits = map[string]int64{
	"": 1, "b": 1, "k": 1e3, "kb": 1 << 10, "m": 1e6, "mb": 1 << 20, "g": 1e9, "gb": 1 << 30,
}

// ParseSize reads a count of bytes such as 100, 5k or 256MB. One too large for an int64 reads as
// the largest, since either means no limit.
func ParseSize(text string) (int64, bool) {
	unit := strings.TrimLeft(text, "0123456789")
	scale, known := sizeUnits[strings.ToLower(unit)]
	n, err := strconv.ParseUint(text[:len(text)-len(unit)], 10, 64)
	if !known || err != nil {
		return 0, false
	}
	if n > uint64(maxLong/scale) {
		return maxLong, true
	}
	return int64(n) * scale, true
}

// withUnit writes a size with the largest unit that divides it.
func withUnit(n int64) string {
	for _, unit := range []string{"gb", "mb", "kb"} {
		if scale := sizeUnits[unit]; n > 0 && n%scale == 0 {
			return decimal(n/scale) + unit
		}
	}
	return decimal(n)
}
