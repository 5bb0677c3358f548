package simdisk

import (
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func newDisk(seed uint64) *Disk { return New(rand.New(rand.NewPCG(seed, 0)), "/data", func(Image) {}) }

func TestAPowerCutKeepsWhatIsSyncedAndSomeOfTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		found := map[string]bool{}
		for seed := range uint64(200) {
			disk := newDisk(seed)
			mount := disk.Mount()
			file, _ := mount.Create("/data/old")
			_, _ = file.Write([]byte("a"))
			err := errors.Join(file.Sync(), mount.SyncDir("/data"), mount.Rename("/data/old", "/data/new"))
			if err != nil {
				t.Fatal(err)
			}
			_, _ = file.Write([]byte("bc"))
			mount.Close()
			disk.CutPower()
			for path, data := range disk.Files() {
				found[path+" "+string(data)] = true
			}
		}
		want := []string{"/data/new a", "/data/new ab", "/data/new abc", "/data/old a", "/data/old ab", "/data/old abc"}
		got := slices.Sorted(maps.Keys(found))
		if !slices.Equal(got, want) {
			t.Fatal(got)
		}
	})
}

func TestAStalledSyncFailsWhenItsProcessEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := newDisk(1)
		mount, began := disk.Mount(), time.Now()
		disk.SetHealth(Health{SyncsStall: true})
		time.AfterFunc(time.Minute, mount.Close)
		err := mount.SyncDir("/data")
		if !errors.Is(err, syscall.EIO) || time.Since(began) != time.Minute {
			t.Fatalf("%v after %v", err, time.Since(began))
		}
	})
}
