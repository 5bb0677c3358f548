package saving

import (
	"github.com/understudy-db/understudy/actors/internal/redis"
	"github.com/understudy-db/understudy/actors/keyspace/internal/loader"
	pb "github.com/understudy-db/understudy/proto/understudy/v1"
)

func (s *Saving) installInfo() {
	mode := &s.e.Mode
	s.e.AddInfo("persistence", func(info *redis.Info) {
		info.Flag("loading", mode.Loading)
		info.Flag("async_loading", mode.AsyncLoading)
		s.writeSnapshotInfo(info)
		s.writeSaveInfo(info)
		s.writeLogInfo(info)
		progress, found := s.loader.Progress()
		if found && (mode.Loading || mode.AsyncLoading) {
			writeLoadInfo(info, progress)
		}
	})
	// Dashboards expect these, and nothing here ever forks.
	s.e.AddInfo("stats", func(info *redis.Info) {
		info.Int("latest_fork_usec", 0)
		info.Int("total_forks", 0)
	})
}

// writeSnapshotInfo reports, where Redis has copied pages, the copies of values that a snapshot holds.
func (s *Saving) writeSnapshotInfo(info *redis.Info) {
	progress := s.cursor.Progress()
	info.Count("current_cow_peak", progress.MostHeldBytes)
	info.Count("current_cow_size", progress.HeldBytes)
	info.Int("current_cow_size_age", 0)
	info.Format("current_fork_perc", "%.2f", percent(progress.Written, progress.Keys))
	info.Int("current_save_keys_processed", progress.Written)
	info.Int("current_save_keys_total", progress.Keys)
}

func (s *Saving) writeSaveInfo(info *redis.Info) {
	const purpose = pb.SnapshotPurpose_SNAPSHOT_PURPOSE_RDB_FILE
	saves := s.status.Saves
	running := saves.BeganMs != 0 && s.cursor.Waiting() != purpose
	info.Int("rdb_changes_since_last_save", s.e.Stats.Changes-s.status.SavedChanges)
	info.Flag("rdb_bgsave_in_progress", running)
	info.Int("rdb_last_save_time", s.status.SavedAtMs/1000)
	info.Text("rdb_last_bgsave_status", okOrErr(saves.Failed))
	info.Int("rdb_last_bgsave_time_sec", saves.LastSeconds)
	info.Int("rdb_current_bgsave_time_sec", s.secondsRunning(saves, running))
	info.Int("rdb_saves", saves.Count)
	info.Count("rdb_last_cow_size", s.cursor.LastHeld(purpose))
	info.Int("rdb_last_load_keys_expired", s.loader.KeysExpired)
	info.Int("rdb_last_load_keys_loaded", s.loader.KeysLoaded)
}

func (s *Saving) writeLogInfo(info *redis.Info) {
	const purpose = pb.SnapshotPurpose_SNAPSHOT_PURPOSE_REWRITE
	rewrites, enabled := s.status.Rewrites, s.e.Settings.Persistence.Appendonly
	awaitsInstant := s.cursor.Waiting() == purpose
	running := rewrites.BeganMs != 0 && !awaitsInstant
	needed := s.log.Enabled() && !s.log.Whole() || s.log.Broken()
	scheduled := rewrites.Scheduled || awaitsInstant || needed && !running
	info.Flag("aof_enabled", enabled)
	info.Flag("aof_rewrite_in_progress", running)
	info.Flag("aof_rewrite_scheduled", scheduled)
	info.Int("aof_last_rewrite_time_sec", rewrites.LastSeconds)
	info.Int("aof_current_rewrite_time_sec", s.secondsRunning(rewrites, running))
	info.Text("aof_last_bgrewrite_status", okOrErr(rewrites.Failed))
	info.Int("aof_rewrites", rewrites.Count)
	info.Int("aof_rewrites_consecutive_failures", rewrites.FailuresInARow)
	info.Text("aof_last_write_status", okOrErr(s.log.Failure() != ""))
	info.Count("aof_last_cow_size", s.cursor.LastHeld(purpose))
	if !enabled {
		return
	}
	progress := s.log.Progress()
	info.Int("aof_current_size", progress.Size)
	info.Int("aof_base_size", progress.BaseSize)
	info.Flag("aof_pending_rewrite", scheduled)
	info.Count("aof_buffer_length", s.log.Backlog())
	info.Flag("aof_pending_bio_fsync", progress.SyncingSinceMs != 0)
	info.Int("aof_delayed_fsync", s.log.DelayedSyncs())
}

func writeLoadInfo(info *redis.Info, load loader.Progress) {
	left := 1.0
	if load.LoadedBytes > 0 && load.TotalBytes > 0 {
		left = load.Elapsed.Seconds() * float64(load.TotalBytes-load.LoadedBytes) / float64(load.LoadedBytes)
	}
	info.Int("loading_start_time", load.BeganAtMs/1000)
	info.Int("loading_total_bytes", load.TotalBytes)
	info.Int("loading_rdb_used_mem", load.SavedMemory)
	info.Int("loading_loaded_bytes", load.LoadedBytes)
	info.Format("loading_loaded_perc", "%.2f", percent(load.LoadedBytes, load.TotalBytes))
	info.Int("loading_eta_seconds", int64(left))
}

func (s *Saving) secondsRunning(job *pb.JobStatus, running bool) int64 {
	if !running {
		return -1
	}
	return max(0, s.e.NowMs()-job.BeganMs) / 1000
}

func percent(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return 100 * float64(part) / float64(whole)
}

func okOrErr(failed bool) string {
	if failed {
		return "err"
	}
	return "ok"
}
