package archive

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// shelf is an archive in memory.
type shelf map[string][]byte

func (s shelf) add(b Backup, segments int64) Backup {
	b.Version, b.SHA256, b.Databases = Version, strings.Repeat("0", 64), 16
	s[b.DescriptionFile()], s[b.SnapshotFile()] = b.Bytes(), nil
	for n := range segments {
		s[Segment{Log: b.Log, Number: b.FirstSegment + n, Sealed: true, LastSeconds: b.TimeMs / 1000}.File()] = nil
	}
	return b
}

func (s shelf) catalog() *Catalog {
	var files []string
	for file := range s {
		files = append(files, file)
	}
	return NewCatalog(files, func(file string) (Backup, error) { return ParseBackup(file, s[file]) })
}

func (s shelf) prune(r Retention) {
	for _, file := range r.Expired(s.catalog()) {
		delete(s, file)
	}
}

var start = 20000 * dayMs

func TestDefaultsKeep48HoursAnd30Days(t *testing.T) {
	s := shelf{"notes.txt": nil}
	for hour := range int64(40 * 24) {
		s.add(Backup{TimeMs: start + hour*hourMs, Keys: 1, Log: Name(start), FirstSegment: hour + 1}, 1)
		if hour%240 == 239 {
			s.prune(Retention{Hourly: 48, Daily: 30})
		}
	}
	c := s.catalog()
	_, kept := s["notes.txt"]
	if !kept || len(c.Backups) != 48+28 || len(c.Segments) != 48 || c.Backups[0].TimeMs != start+10*dayMs {
		t.Fatalf("%d backups from %s, %d segments", len(c.Backups), c.Backups[0].Name(), len(c.Segments))
	}
	if !c.Leads(c.Backups[28], c.Backups[75]) || c.Leads(c.Backups[27], c.Backups[28]) {
		t.Error("the log does not cover exactly the hourly backups")
	}
}

func TestRetentionNeverBreaksWhatItKeeps(t *testing.T) {
	for seed := range uint64(30) {
		random, s := rand.New(rand.NewPCG(seed, 0)), shelf{}
		r := Retention{Hourly: random.Int64N(4), Daily: random.Int64N(3)}
		next, filled := Backup{TimeMs: start, Log: Name(start), FirstSegment: 1}, int64(0)
		for range 30 {
			next.TimeMs += 1 + random.Int64N([]int64{hourMs / 4, hourMs, 2 * dayMs}[random.IntN(3)])
			if random.IntN(4) == 0 {
				next.Log, next.FirstSegment = Name(next.TimeMs), 1
			}
			next.Keys, next.Requested = random.Int64N(2), random.IntN(3) == 0
			if next.Keys > 0 {
				filled = next.TimeMs
			}
			count := random.Int64N(3)
			newest := s.add(next, count)
			next.FirstSegment += count
			for _, file := range r.Expired(s.catalog()) {
				delete(s, file)
			}
			c := s.catalog()
			for _, b := range c.Backups {
				_, gap := c.LogAfter(b)
				if gap != nil {
					t.Fatalf("seed %d: %v", seed, gap)
				}
			}
			segments, _ := c.LogAfter(newest)
			hasFilled := filled == 0 || slices.ContainsFunc(c.Backups, func(b Backup) bool { return b.TimeMs == filled })
			if !slices.Contains(c.Backups, newest) || int64(len(segments)) != count || !hasFilled || int64(len(c.Backups)) > 2*r.Hourly+r.Daily+2 {
				t.Fatalf("seed %d: %+v keeps %+v", seed, r, c)
			}
		}
	}
}

func TestARequestedBackupOutlivesTheNextInItsHour(t *testing.T) {
	s := shelf{}
	for i := range int64(4) {
		s.add(Backup{TimeMs: start + i, Keys: 1, Requested: i == 1}, 0)
	}
	s.prune(Retention{Hourly: 48})
	c := s.catalog()
	if len(c.Backups) != 3 || !c.Backups[1].Requested {
		t.Errorf("%+v", c.Backups)
	}
}

func TestOtherServersAndUnreadableBackupsAreSpared(t *testing.T) {
	s := shelf{}
	old := s.add(Backup{TimeMs: start, Source: "lost"}, 0)
	s.add(Backup{TimeMs: start + 1, Source: "lost"}, 0)
	newer := s.add(Backup{TimeMs: start + 2, Log: Name(start + 2), FirstSegment: 1}, 1)
	s[newer.DescriptionFile()] = []byte(`{"version": 3, "time_ms": "soon"}`)
	s.add(Backup{TimeMs: start + hourMs, Source: "here"}, 0)
	r := Retention{Source: "here"}
	expired := r.Expired(s.catalog())
	if expired != nil {
		t.Errorf("%v", expired)
	}
	s.add(Backup{TimeMs: start + 3*dayMs, Source: "here"}, 0)
	c := s.catalog()
	expired = r.Expired(c)
	if len(expired) != 4 || expired[0] != old.DescriptionFile() || !strings.Contains(c.Unreadable[0].Error(), "version 3") {
		t.Errorf("%v, %v", expired, c.Unreadable)
	}
}

func FuzzFiles(f *testing.F) {
	b := shelf{}.add(Backup{TimeMs: start, Log: Name(start), FirstSegment: 1}, 0)
	f.Add(b.DescriptionFile(), b.Bytes())
	f.Add(Segment{Log: b.Log, Number: 1, Sealed: true}.File(), []byte{})
	f.Fuzz(func(t *testing.T, file string, text []byte) {
		c := shelf{file: text}.catalog()
		for _, b := range c.Backups {
			again, err := ParseBackup(file, b.Bytes())
			if again != b {
				t.Errorf("%+v became %+v: %v", b, again, err)
			}
		}
		for _, file := range (Retention{}).Expired(c) {
			t.Errorf("%s is removed from an archive with one file", file)
		}
	})
}

func TestRecentBackupsAreKeptAtTheirInterval(t *testing.T) {
	for intervalMs, want := range map[int64]int{1000: 60 + 9, 5 * minuteMs: 24 + 46, hourMs: 48} {
		s, r := shelf{}, Retention{Recent: 60, Hourly: 48}
		var newest Backup
		for i := range int64(600) {
			newest = s.add(Backup{TimeMs: start + i*intervalMs, Keys: 1}, 0)
			if i%200 == 199 {
				s.prune(r)
			}
		}
		kept := s.catalog().Backups
		if len(kept) != want || kept[len(kept)-2].TimeMs != newest.TimeMs-intervalMs {
			t.Errorf("every %d ms: %d are kept, not %d", intervalMs, len(kept), want)
		}
	}
}

func TestTheLogOfABackupThatCannotBeReadJustNowIsSpared(t *testing.T) {
	s := shelf{}
	older := s.add(Backup{TimeMs: start, Log: Name(start), FirstSegment: 1}, 1)
	s.add(Backup{TimeMs: start + hourMs, Log: Name(start), FirstSegment: 2}, 1)
	s[older.DescriptionFile()] = nil
	expired := Retention{Hourly: 48}.Expired(s.catalog())
	if expired != nil {
		t.Errorf("%v", expired)
	}
}
