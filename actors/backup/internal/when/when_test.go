package when

import (
	"strings"
	"testing"
	"time"
	_ "time/tzdata"
)

func nowInParis(t testing.TB) time.Time {
	paris, err := time.LoadLocation("Europe/Paris")
	if err != nil {
		t.Fatal(err)
	}
	return time.Date(2026, 1, 31, 16, 0, 0, 0, paris)
}

func TestTimesAsPeoplePasteThem(t *testing.T) {
	for last, texts := range map[string][]string{
		"2026-01-31T14:04:59.999999Z": {
			"2026-01-31T14:04:59Z", "2026-01-31t14:04:59z", "2026-01-31 15:04:59", "2026-01-31T15:04:59", "2026-01-31T14:04:59+0000",
			"2026-01-31 14:04:59 +0000", "2026-01-31 14:04:59 UTC", "2026-01-31 14:04:59 +0000 UTC", "2026-01-31 15:04:59+01",
			"2026-01-31 09:04:59-05:00", "2026-01-31 19:34:59 +0530", "2026-01-31 15:04:59 CET", "2026-01-31 23:04:59 Asia/Tokyo",
			"Sat Jan 31 14:04:59 UTC 2026", "Sat, 31 Jan 2026 14:04:59 GMT", "Sat 2026-01-31 15:04:59 CET", "Sat 31 Jan 2026 03:04:59 PM CET",
			"Sat Jan 31 2026 15:04:59 GMT+0100 (Central European Standard Time)", "Jan 31, 2026 3:04:59\u202fPM", "2026/01/31 15:04:59",
			"1769868299", "@1769868299", " 2026-01-31\u00a015:04:59\r\n", "“2026-01-31 15:04:59”",
		},
		"2026-01-31T14:04:59.300999Z": {
			"2026-01-31T14:04:59.300Z", "2026-01-31T14:04:59.3Z", "2026-01-31 15:04:59,300", "31 Jan 2026 15:04:59.300", "1769868299300",
			"4711:M 31 Jan 2026 15:04:59.300 * Ready to accept connections", "1769868299.3",
		},
		"2026-01-31T14:04:59.300123Z": {"2026-01-31T14:04:59.300123456Z", "1769868299.300123", "1769868299300123"},
		"2026-01-31T14:04:00.999999Z": {"2026-01-31 15:04", "2026-01-31T14:04Z"},
		"2026-01-31T14:55:00Z":        {"-5m", "−5m", "now-5m", "5m ago", "5 minutes ago", "-300s", "-4m60s"},
		"2026-01-30T13:30:00Z":        {"-1d1.5h", "1 day 90 mins ago"},
		"2025-10-26T00:30:00.999999Z": {"2025-10-26 02:30:00 CEST"},
	} {
		for _, text := range texts {
			span, err := Parse(text, nowInParis(t))
			got := span.Last.UTC().Format(time.RFC3339Nano)
			if err != nil || got != last {
				t.Errorf("%q ends at %s, not %s: %v", text, got, last, err)
			}
		}
	}
}

func TestDoubtfulTimesAreRefused(t *testing.T) {
	for text, reason := range map[string]string{
		"2025-10-26 02:30:00":           "twice",
		"2025-03-30 02:30:00":           "skipped",
		"2026-01-31 14:04:59 CST":       "not unique",
		"2026-01-31 14:04:59 Mars/Base": "no zone",
		"01/02/2026 14:04:59":           "not a time",
		"2026-01-31":                    "not a time",
		"20260131":                      "not a time",
		"2026-02-30 14:04:59":           "not a time",
		"2026-01-31 24:04:59":           "not a time",
		"2026-01-31 14:04:59 +2500":     "not a time",
		"5m":                            "not a time",
		"-5 months":                     "not a time",
		"-999999999d":                   "not a time",
	} {
		_, err := Parse(text, nowInParis(t))
		if err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("%q gave %v, not %q", text, err, reason)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("Sat Jan 31 14:04:59.5 UTC 2026")
	f.Add("-1h5m")
	now := nowInParis(f)
	f.Fuzz(func(t *testing.T, text string) {
		span, err := Parse(text, now)
		length := span.Last.Sub(span.First)
		if err == nil && (length < 0 || length >= time.Second) {
			t.Errorf("%q is %v", text, span)
		}
	})
}
