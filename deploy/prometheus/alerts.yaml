# Alert rules for servers and sentinels whose admin-port is scraped under the job "understudy".
groups:
  - name: understudy-nodes
    rules:
      - alert: UnderstudyDown
        expr: up{job="understudy"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
      - alert: UnderstudyStuck
        expr: understudy_responsive == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is up but runs no commands. 'understudy tree' shows which actor is busy."
      - alert: UnderstudyActorRestarted
        expr: increase(understudy_actor_restarts_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.actor }} actor of {{ $labels.instance }} failed and was restarted. The log has the stack."
      - alert: UnderstudyMailboxBacklog
        expr: understudy_actor_mailbox_depth > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.actor }} actor of {{ $labels.instance }} is not keeping up."
      - alert: UnderstudyMemoryNearLimit
        expr: understudy_memory_used_bytes / (understudy_memory_max_bytes > 0) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} uses over 90% of maxmemory. Drop this rule for a cache that evicts."
      - alert: UnderstudyRejectingConnections
        expr: increase(understudy_rejected_connections_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is turning clients away. Check maxclients."

  - name: understudy-data
    rules:
      - alert: UnderstudyDiskFailing
        expr: understudy_disk_failing == 1 or understudy_aof_last_write_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its data, and refuses writes."
      - alert: UnderstudySaveFailing
        expr: understudy_rdb_last_save_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The last snapshot of {{ $labels.instance }} failed."
      - alert: UnderstudyWritesRescued
        expr: understudy_rescue_files > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gave up writes that its master lacked. Replay or remove them: see 'understudy rescue list'."
      - alert: UnderstudyRescueFailing
        expr: understudy_rescue_waiting > 0 or understudy_rescue_failures > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gave up writes and could not put them on its disk. 'understudy status' says why."
      - alert: UnderstudyWritesDropped
        expr: increase(understudy_rescue_skipped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} dropped writes that its master lacked, and keeps no rescue files."
      - alert: UnderstudyBackupFailing
        expr: understudy_backup_last_ok == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The last backup of {{ $labels.instance }} failed."
      - alert: UnderstudyBackupCopyFailing
        expr: understudy_backup_s3_last_ok == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The backups of {{ $labels.instance }} are not reaching their bucket."
      - alert: UnderstudyBackupOld
        expr: time() - understudy_backup_last_success_timestamp_seconds > 3 * 3600 and understudy_backup_enabled == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has made no backup for three hours. Raise this with backup-interval."

  - name: understudy-failover
    rules:
      - alert: UnderstudyReplicaLinkDown
        expr: understudy_master_link_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not following its master. Its log says why."
      - alert: UnderstudyRefusing
        expr: understudy_refusing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses its master or writes, to protect data. 'understudy status' prints the way out."
      - alert: UnderstudyReplicaLagging
        expr: understudy_replica_lag_seconds > 10 or understudy_replica_lag_bytes > 64 * 1024 * 1024
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.replica }} is far behind {{ $labels.instance }}, so a failover could lose writes."
      - alert: UnderstudyMasterDown
        expr: understudy_sentinel_master_ok == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} finds {{ $labels.master }} down, and no failover has mended that."
      - alert: UnderstudyNoReplica
        expr: understudy_sentinel_known_replicas == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.master }} has no replica to fail over to."
      - alert: UnderstudyTooFewSentinels
        expr: understudy_sentinel_known_sentinels < 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} knows of fewer than three sentinels for {{ $labels.master }}."
      - alert: UnderstudySentinelTilt
        expr: understudy_sentinel_tilt == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps stalling, and starts no failover meanwhile."
