package quorum

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Every text begins with this version. Entries and promises are stored, so theirs must stay readable.
const (
	version       = "1"
	promisePrefix = "understudy-voter"
	// IDLength is that of the ids of nodes and groups, and of tokens, in hexadecimal digits.
	IDLength = 16
)

// ErrFormat is the error for any text that cannot be read.
var ErrFormat = errors.New("it is damaged, or from a later version")

// IsID reports whether a text has the shape of an id.
func IsID(text string) bool {
	return len(text) == IDLength && strings.Trim(text, "0123456789abcdef") == ""
}

// fields reads a text piece by piece, and remembers whether any was bad.
type fields struct {
	rest []string
	bad  bool
}

func split(text, separator string) *fields {
	const most = 32
	f := &fields{rest: strings.SplitN(text, separator, most)}
	f.bad = f.next() != version
	return f
}

func (f *fields) next() (field string) {
	if len(f.rest) == 0 {
		f.bad = true
		return ""
	}
	field, f.rest = f.rest[0], f.rest[1:]
	return field
}

func (f *fields) optionalID() string {
	id := f.next()
	f.bad = f.bad || id != "" && !IsID(id)
	return id
}

func (f *fields) id() string {
	id := f.optionalID()
	f.bad = f.bad || id == ""
	return id
}

func (f *fields) number() int64 {
	n, err := strconv.ParseInt(f.next(), 10, 64)
	f.bad = f.bad || err != nil || n < 0 || n > MaxEpoch
	return n
}

func (f *fields) ballot() Ballot { return Ballot{f.optionalID(), f.number(), f.optionalID()} }

func (f *fields) end() error {
	if f.bad || len(f.rest) > 0 {
		return ErrFormat
	}
	return nil
}

// String writes "1/group/former/epoch/voter,voter", or nothing for the zero value.
func (e Entry) String() string {
	if e.Group == "" {
		return ""
	}
	return fmt.Sprintf("%s/%s/%s/%d/%s", version, e.Group, e.Former, e.Epoch, strings.Join(e.Voters, ","))
}

// ParseEntry reads what Entry.String wrote.
func ParseEntry(text string) (Entry, error) {
	if text == "" {
		return Entry{}, nil
	}
	f := split(text, "/")
	e := Entry{f.id(), f.optionalID(), f.number(), strings.SplitN(f.next(), ",", MaxVoters)}
	for i, id := range e.Voters {
		f.bad = f.bad || !IsID(id) || slices.Contains(e.Voters[:i], id)
	}
	err := f.end()
	if err != nil {
		return Entry{}, err
	}
	return e, nil
}

// String writes the line "understudy-voter 1 id group epoch".
func (p Promise) String() string {
	return fmt.Sprintf("%s %s %s %s %d\n", promisePrefix, version, p.ID, p.Group, p.Epoch)
}

// ParsePromise reads what Promise.String wrote.
func ParsePromise(text string) (Promise, error) {
	text, named := strings.CutPrefix(text, promisePrefix+" ")
	text, whole := strings.CutSuffix(text, "\n")
	f := split(text, " ")
	f.bad = f.bad || !named || !whole
	p := Promise{f.id(), f.id(), f.number()}
	return p, f.end()
}

// String writes one word, for INFO and for the greeting between a replica and its master.
func (s Status) String() string {
	return fmt.Sprintf("%s;%s;%s;%d;%s;%t;%s;%d;%t;%s;%d;%s;%d;%d;%d", version, s.ID,
		s.Promised.Group, s.Promised.Epoch, s.Promised.Token, s.Stored, s.Log, s.Offset, s.Leading,
		s.Asks.Group, s.Asks.Epoch, s.Asks.Token, s.LeaseEpoch, s.LeaseLeftMs, s.Released)
}

// ParseStatus reads what Status.String wrote. With an error the status is zero.
func ParseStatus(text string) (Status, error) {
	f := split(text, ";")
	s := Status{ID: f.id(), Promised: f.ballot(), Stored: f.next() == "true"}
	var err error
	s.Log, err = ParseEntry(f.next())
	s.Offset, s.Leading, s.Asks = f.number(), f.next() == "true", f.ballot()
	s.LeaseEpoch, s.LeaseLeftMs, s.Released = f.number(), f.number(), f.number()
	if err != nil || f.end() != nil || s.Leading && s.Log.Group == "" {
		return Status{}, ErrFormat
	}
	return s, nil
}
