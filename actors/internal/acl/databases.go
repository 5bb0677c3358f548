package acl

import (
	"math"
	"slices"
	"strconv"
	"strings"
)

const errBadDatabase = refusal("The provided database ID is out of range")

// databases is the part of a selector that says which databases it covers. The zero value covers all.
type databases struct {
	limited bool
	// numbers is sorted, and is replaced, never changed.
	numbers []int
}

// parseDatabases reads what follows "db=". It takes the place of earlier rules.
func parseDatabases(list string) (databases, error) {
	var numbers []int
	for word := range strings.SplitSeq(list, ",") {
		number, err := strconv.ParseInt(word, 10, 64)
		if err != nil {
			return databases{}, errSyntax
		}
		if number < 0 || number > math.MaxInt32 {
			return databases{}, errBadDatabase
		}
		numbers = append(numbers, int(number))
	}
	slices.Sort(numbers)
	return databases{limited: true, numbers: slices.Compact(numbers)}, nil
}

// refuses returns the place of the first database of a request that is not covered, or -1.
func (d databases) refuses(request *Request) int {
	if !d.limited {
		return -1
	}
	return slices.IndexFunc(request.Databases, func(number int) bool {
		_, covered := slices.BinarySearch(d.numbers, number)
		return !covered
	})
}

func (d databases) String() string {
	switch {
	case !d.limited:
		return "alldbs"
	case len(d.numbers) == 0:
		return "resetdbs"
	}
	words := make([]string, len(d.numbers))
	for i, number := range d.numbers {
		words[i] = strconv.Itoa(number)
	}
	return "db=" + strings.Join(words, ",")
}

// LimitsDatabases reports whether any selector has a rule about databases. If not, a request need not name them.
func (u *User) LimitsDatabases() bool {
	return slices.ContainsFunc(u.selectors, func(s selector) bool { return s.databases.limited })
}
