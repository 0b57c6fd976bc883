# Alerts about knm itself. Scrape the workers as the job knm-worker and the notifier as knm-notify.
groups:
  - name: knm-workers
    rules:
      - alert: KnmNoWorker
        expr: absent(knm_ready == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No knm worker is ready, so nothing is monitored. Run `knm check`.
      - alert: KnmWorkerDown
        expr: up{job="knm-worker"} == 0 or knm_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The worker {{ $labels.instance }} is down or not ready. See its log.
      - alert: KnmFallingBehind
        expr: knm_lag_records > 1000 and deriv(knm_lag_records[10m]) >= 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Partition {{ $labels.partition }} is behind and not catching up. Add workers.
      - alert: KnmNoCheckpoint
        expr: knm_checkpoint_age_seconds > 1200
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The worker {{ $labels.instance }} has saved no checkpoint for 20 minutes.
      - alert: KnmNoTicks
        expr: knm_tick_age_seconds > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The worker {{ $labels.instance }} writes no ticks, so it notices no silence.
      - alert: KnmStreamsFailed
        expr: knm_streams{state="failed"} > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Some streams have failed and are not monitored. `knm status` says why.
      # A loss is often counted as a worker starts, before the first scrape could see a zero.
      - alert: KnmStateLost
        expr: >-
          increase(knm_state_lost_total[30m]) > 0
          or knm_state_lost_total > 0 and time() - process_start_time_seconds < 1800
        labels: { severity: critical }
        annotations:
          summary: Stored state was lost. Restore a backup, or check what the streams learn.
      - alert: KnmRowsLost
        expr: >-
          increase(knm_offsets_lost_total[30m]) > 0
          or increase(knm_sequence_gaps_total[30m]) > 0
          or knm_offsets_lost_total > 0 and time() - process_start_time_seconds < 1800
        labels: { severity: warning }
        annotations:
          summary: Rows were lost before a worker read them. `knm tail` names the streams.
      - alert: KnmRecordsRejected
        expr: increase(knm_rejected_total[30m]) > 0 or increase(knm_stream_errors_total[30m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Records are being rejected. `knm tail --rejected` says why.
  - name: knm-notifier
    rules:
      - alert: KnmNotifierDown
        expr: absent(knm_notify_ready == 1)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The notifier is down or cut off from Kafka, so alarms reach nobody.
      - alert: KnmNoticesUndelivered
        expr: knm_notify_failed > 0 or knm_notify_waiting_seconds > 600
        labels: { severity: critical }
        annotations:
          summary: Notices have not reached {{ $labels.destination }}. See `knm notify --undelivered`.
