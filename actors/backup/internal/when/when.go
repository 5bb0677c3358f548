// Package when reads times as people type and paste them.
//
// A time names a span as long as its last digit: a second, a millisecond or a microsecond. Where a
// text could mean two instants, or rests on a zone that is not known, it is refused.
package when

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Span is the time that a text names. Both ends belong to it.
type Span struct{ First, Last time.Time }

// ErrNotATime is the error of a text in no known form.
var ErrNotATime = errors.New("not a time")

var (
	unixTime  = regexp.MustCompile(`^@?(\d{9,10}|\d{13}|\d{16})(?:\.(\d{1,9}))?$`)
	relative  = regexp.MustCompile(`^(?:(?:NOW ?)?- ?(.+)|(.+) AGO)$`)
	timeStep  = regexp.MustCompile(`^ ?(\d{1,9}(?:\.\d{1,9})?) ?([A-Z]+)`)
	logPrefix = regexp.MustCompile(`^\d+:[A-Z] (\d\d? \w{3} \d{4} [\d:.]+)(?: .*)?$`)
	clock     = regexp.MustCompile(`(?:^|[ T_])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?(?: ?([AP]M)\b)?`)
	offset    = regexp.MustCompile(`^(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?$`)
	year      = regexp.MustCompile(`^\d{4}$`)
)

// Dates that read differently on either side of the Atlantic are not among these.
var dateLayouts = []string{
	"2006-1-2", "2006/1/2", "2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006", "Mon 2 Jan 2006", "Mon Jan 2 2006", "Mon 2006-1-2",
}

var units = map[string]time.Duration{
	"MS": time.Millisecond, "S": time.Second, "SEC": time.Second, "SECOND": time.Second,
	"M": time.Minute, "MIN": time.Minute, "MINUTE": time.Minute, "H": time.Hour, "HR": time.Hour, "HOUR": time.Hour,
	"D": 24 * time.Hour, "DAY": 24 * time.Hour,
}

// Parse reads a time. One without a zone is in the zone of now.
func Parse(text string, now time.Time) (Span, error) {
	text = strings.NewReplacer("\u2212", "-", "\u2013", "-", "\u2011", "-").Replace(text)
	text = strings.Trim(strings.Join(strings.Fields(text), " "), `"'[]“”‘’`)
	line := logPrefix.FindStringSubmatch(text)
	if line != nil {
		text = line[1]
	}
	unix, ago := unixTime.FindStringSubmatch(text), relative.FindStringSubmatch(strings.ToUpper(text))
	switch {
	case unix != nil:
		return parseUnix(unix[1], unix[2])
	case ago != nil:
		return parseAgo(ago[1]+ago[2], now)
	}
	return parseCalendar(text, now)
}

// spanFrom gives a time of whole seconds its fraction. Tenths and hundredths count as milliseconds.
func spanFrom(whole time.Time, fraction string) Span {
	us, _ := strconv.Atoi((fraction + "000000")[:6]) // the patterns allow only digits
	first, length := whole.Add(time.Duration(us)*time.Microsecond), time.Microsecond
	switch {
	case fraction == "":
		length = time.Second
	case len(fraction) <= 3:
		length = time.Millisecond
	}
	return Span{first, first.Add(length - time.Microsecond)}
}

func parseUnix(digits, fraction string) (Span, error) {
	const secondsDigits = 10
	if len(digits) > secondsDigits {
		digits, fraction = digits[:secondsDigits], digits[secondsDigits:]+fraction
	}
	seconds, err := strconv.ParseInt(digits, 10, 64)
	return spanFrom(time.Unix(seconds, 0), fraction), err
}

func parseAgo(text string, now time.Time) (Span, error) {
	const longest = 100 * 365 * 24 * time.Hour
	for text != "" {
		step := timeStep.FindStringSubmatch(text)
		if step == nil {
			return Span{}, ErrNotATime
		}
		unit, known := units[step[2]]
		if !known {
			unit, known = units[strings.TrimSuffix(step[2], "S")]
		}
		count, _ := strconv.ParseFloat(step[1], 64) // the pattern allows only numbers
		if !known || count*float64(unit) > float64(longest) {
			return Span{}, ErrNotATime
		}
		now = now.Add(-time.Duration(count * float64(unit)))
		text = text[len(step[0]):]
	}
	return Span{now, now}, nil
}

// parseCalendar finds the time of day. The date stands before it; the zone, and for date(1) the
// year, after it.
func parseCalendar(text string, now time.Time) (Span, error) {
	// Zone names keep their case, and nothing else needs its own.
	upper := strings.Map(upperASCII, text)
	found := clock.FindStringIndex(upper)
	if found == nil || len(upper) != len(text) {
		return Span{}, ErrNotATime
	}
	parts := clock.FindStringSubmatch(upper)
	date, zones := text[:found[0]], []string{}
	for _, word := range strings.Fields(text[found[1]:]) {
		if year.MatchString(word) {
			date += " " + word
		} else {
			zones = append(zones, strings.Trim(word, "()"))
		}
	}
	day, err := parseDate(date)
	if err != nil {
		return Span{}, err
	}
	sinceMidnight, err := parseClock(parts[1], parts[2], parts[3], parts[5])
	if err != nil {
		return Span{}, err
	}
	at, err := inZone(day.Add(sinceMidnight), zones, now.Location())
	return spanFrom(at, parts[4]), err
}

func upperASCII(r rune) rune {
	if 'a' <= r && r <= 'z' {
		return r - 'a' + 'A'
	}
	return r
}

func parseDate(text string) (time.Time, error) {
	text = strings.Join(strings.Fields(strings.ReplaceAll(text, ",", " ")), " ")
	for _, layout := range dateLayouts {
		day, err := time.Parse(layout, text)
		if err == nil {
			return day, nil
		}
	}
	return time.Time{}, ErrNotATime
}

func parseClock(hour, minute, second, half string) (time.Duration, error) {
	if second == "" {
		second = "00"
	}
	layout := "15:04:05"
	if half != "" {
		layout = "3:04:05PM"
	}
	at, err := time.Parse(layout, hour+":"+minute+":"+second+half)
	if err != nil {
		return 0, ErrNotATime
	}
	return at.Sub(time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)), nil
}

// inZone turns a reading of the clock, held as if in UTC, into an instant.
func inZone(wall time.Time, zones []string, local *time.Location) (time.Time, error) {
	if len(zones) == 0 {
		err := checkLocalZone(local)
		if err != nil {
			return wall, err
		}
		return onlyInstant(wall, local, "")
	}
	// Go and browsers print a name after the offset.
	zone := strings.ToUpper(zones[0])
	shift := offset.FindStringSubmatch(zone)
	switch {
	case shift != nil:
		return shifted(wall, shift[1], shift[2], shift[3])
	case len(zones) > 1:
		return wall, ErrNotATime
	case zone == "Z" || zone == "UTC" || zone == "GMT":
		return wall, nil
	case strings.Contains(zone, "/"):
		named, err := time.LoadLocation(zones[0])
		if err != nil {
			return wall, fmt.Errorf("there is no zone named %q; give an offset such as +01:00", zones[0])
		}
		return onlyInstant(wall, named, "")
	}
	return onlyInstant(wall, local, zone)
}

func shifted(wall time.Time, sign, hours, minutes string) (time.Time, error) {
	h, _ := strconv.Atoi(hours)
	m, _ := strconv.Atoi(minutes) // none are zero
	if h > 23 || m > 59 {
		return wall, ErrNotATime
	}
	shift := time.Duration(h)*time.Hour + time.Duration(m)*time.Minute
	if sign == "-" {
		shift = -shift
	}
	return wall.Add(-shift), nil
}

// checkLocalZone catches Go's silent use of UTC for a TZ that it cannot load.
func checkLocalZone(local *time.Location) error {
	name := strings.TrimPrefix(os.Getenv("TZ"), ":")
	if local != time.Local || local.String() != "UTC" || name == "" || name == "UTC" || name == "UTC0" {
		return nil
	}
	return fmt.Errorf("TZ=%s names no known zone; use one such as Europe/Paris, or end the time in Z or an offset", name)
}

// onlyInstant returns the instant at which a zone's clocks show a time, under an abbreviation if given.
func onlyInstant(wall time.Time, zone *time.Location, abbreviation string) (time.Time, error) {
	var instants []time.Time
	for _, near := range []time.Duration{-36 * time.Hour, 36 * time.Hour} {
		_, seconds := wall.Add(near).In(zone).Zone()
		at := wall.Add(-time.Duration(seconds) * time.Second).In(zone)
		name, actual := at.Zone()
		isNew := len(instants) == 0 || !instants[0].Equal(at)
		if actual == seconds && isNew && (abbreviation == "" || abbreviation == name) {
			instants = append(instants, at)
		}
	}
	switch {
	case len(instants) == 1:
		return instants[0], nil
	case len(instants) == 2:
		return wall, fmt.Errorf("the clocks showed that time twice; say %s or %s", instants[0].Format(time.RFC3339), instants[1].Format(time.RFC3339))
	case abbreviation != "":
		return wall, fmt.Errorf("%q is not the local zone then, and abbreviations are not unique; give an offset such as +01:00", abbreviation)
	}
	return wall, errors.New("the clocks skipped that time; give an offset such as +01:00")
}
