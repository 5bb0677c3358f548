package persistence

import "github.com/understudy-db/understudy/actors/keyspace/internal/engine"

func (p *Persistence) installInfo() {
	p.e.AddInfo("persistence", func(info *engine.Info) {
		info.Flag("loading", p.e.Mode.Loading)
		info.Flag("async_loading", p.e.Mode.AsyncLoading)
		p.writeSnapshotInfo(info)
		p.writeSaveInfo(info)
		p.writeLogInfo(info)
		if l := p.loads.running; l != nil && (p.e.Mode.Loading || p.e.Mode.AsyncLoading) {
			l.writeInfo(info)
		}
	})
	// Dashboards expect these, and nothing here ever forks.
	p.e.AddInfo("stats", func(info *engine.Info) {
		info.Int("latest_fork_usec", 0)
		info.Int("total_forks", 0)
	})
}

// writeSnapshotInfo reports, where Redis has copied pages, the copies of values that a snapshot holds.
func (p *Persistence) writeSnapshotInfo(info *engine.Info) {
	s := p.snapshots.running
	if s == nil {
		s = &Snapshot{}
	}
	info.Count("current_cow_peak", max(s.mostHeld, s.held()))
	info.Count("current_cow_size", s.held())
	info.Int("current_cow_size_age", 0)
	info.Format("current_fork_perc", "%.2f", percent(s.written, s.keys))
	info.Int("current_save_keys_processed", s.written)
	info.Int("current_save_keys_total", s.keys)
}

func (p *Persistence) writeSaveInfo(info *engine.Info) {
	state := &p.saves
	info.Int("rdb_changes_since_last_save", p.e.Stats.Changes-state.savedChanges)
	info.Flag("rdb_bgsave_in_progress", p.backgroundSave() != nil)
	info.Int("rdb_last_save_time", state.savedAtMs/1000)
	info.Text("rdb_last_bgsave_status", status(state.failed))
	info.Int("rdb_last_bgsave_time_sec", state.lastSeconds)
	info.Int("rdb_current_bgsave_time_sec", secondsOf(p.backgroundSave()))
	info.Int("rdb_saves", state.count)
	info.Count("rdb_last_cow_size", state.lastHeldBytes)
	info.Int("rdb_last_load_keys_expired", p.loads.keysExpired)
	info.Int("rdb_last_load_keys_loaded", p.loads.keysLoaded)
}

func (p *Persistence) writeLogInfo(info *engine.Info) {
	l, r := &p.log, &p.rewrites
	enabled := p.settings().Appendonly
	scheduled := r.scheduled != nil || r.running == nil && p.logNeedsRewrite()
	info.Flag("aof_enabled", enabled)
	info.Flag("aof_rewrite_in_progress", r.running != nil)
	info.Flag("aof_rewrite_scheduled", scheduled)
	info.Int("aof_last_rewrite_time_sec", r.lastSeconds)
	info.Int("aof_current_rewrite_time_sec", secondsOf(r.running))
	info.Text("aof_last_bgrewrite_status", status(r.failed))
	info.Int("aof_rewrites", r.count)
	info.Int("aof_rewrites_consecutive_failures", r.failures)
	info.Text("aof_last_write_status", status(l.refusal != nil))
	info.Count("aof_last_cow_size", r.lastHeldBytes)
	if !enabled {
		return
	}
	info.Int("aof_current_size", l.progress.Size)
	info.Int("aof_base_size", l.progress.BaseSize)
	info.Flag("aof_pending_rewrite", scheduled)
	info.Count("aof_buffer_length", p.e.Effects.Log.Pending()+l.inFlightBytes)
	info.Flag("aof_pending_bio_fsync", l.progress.SyncingSinceMs != 0)
	info.Int("aof_delayed_fsync", l.delayedSyncs)
}

func (l *Load) writeInfo(info *engine.Info) {
	left := 1.0
	if l.loadedBytes > 0 && l.totalBytes > 0 {
		left = l.elapsed().Seconds() * float64(l.totalBytes-l.loadedBytes) / float64(l.loadedBytes)
	}
	info.Int("loading_start_time", l.beganAtMs/1000)
	info.Int("loading_total_bytes", l.totalBytes)
	info.Int("loading_rdb_used_mem", l.savedMemory)
	info.Int("loading_loaded_bytes", l.loadedBytes)
	info.Format("loading_loaded_perc", "%.2f", percent(l.loadedBytes, l.totalBytes))
	info.Int("loading_eta_seconds", int64(left))
}

func percent(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return 100 * float64(part) / float64(whole)
}

func status(failed bool) string {
	if failed {
		return "err"
	}
	return "ok"
}

func secondsOf(s *Snapshot) int64 {
	if s == nil {
		return -1
	}
	return s.seconds()
}
