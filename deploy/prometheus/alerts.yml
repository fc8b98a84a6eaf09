# A job is one group of workers. Only the leader counts documents, so sums over a job are right with standbys and shards.
groups:
  - name: stream-lsh
    rules:
      # Every worker reports the whole group's lag, but a standby's may be stale. It stands in when no one leads.
      - record: job:stream_lsh_consumer_lag:sum
        expr: |
          max by (job) (sum by (job, instance) (stream_lsh_consumer_lag) and on (job, instance) stream_lsh_leader == 1)
          or min by (job) (sum by (job, instance) (stream_lsh_consumer_lag))

      - alert: StreamLshAbsent
        expr: absent(up{job=~"stream-lsh.*"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus knows of no stream-lsh worker.
          description: Check that workers run, and that their job's name starts with stream-lsh.

      - alert: StreamLshWorkerDown
        expr: up{job=~"stream-lsh.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: Its last log line says why it stopped. Other workers of the group take over its roles.

      - alert: StreamLshNoLeader
        expr: count by (job) (up{job=~"stream-lsh.*"}) unless on (job) stream_lsh_leader == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No worker of {{ $labels.job }} leads, so nothing is processed."
          description: The workers are down, restoring, or cannot reach Kafka. The input waits in its topic.

      - alert: StreamLshStalled
        expr: |
          job:stream_lsh_consumer_lag:sum > 0
          and on (job) sum by (job) (rate(stream_lsh_documents_total[2m])) == 0
          and on (job) stream_lsh_leader == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.job }} has input waiting, and commits nothing."
          description: The leader waits for Kafka, Schema Registry or a shard. Its log says which.

      - alert: StreamLshFallingBehind
        expr: job:stream_lsh_consumer_lag:sum > 100000 and deriv(job:stream_lsh_consumer_lag:sum[10m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The lag of {{ $labels.job }} is {{ $value | humanize }} and rising."
          description: See which step takes the time in stream_lsh_step_seconds_total.

      - alert: StreamLshRestoreStuck
        expr: stream_lsh_ready == 0 and deriv(stream_lsh_restore_remaining_offsets[10m]) >= 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not ready, and its restore gains no ground."
          description: Check its disk and its connection to Kafka.

      - alert: StreamLshInputLost
        # The second half is for a loss that a worker finds as it starts, before its first scrape.
        expr: |
          increase(stream_lsh_input_lost_total[1h]) > 0
          or (stream_lsh_input_lost_total > 0 and time() - stream_lsh_process_start_time_seconds < 3600)
        labels: {severity: critical}
        annotations:
          summary: "Input of {{ $labels.job }} fell out of retention before it was read."
          description: The worker's log has the offsets. Raise the topic's retention, and send them again.

      - alert: StreamLshRecallLow
        expr: |
          sum by (job) (increase(stream_lsh_recall_pairs_total{result="found"}[6h]))
            / (sum by (job) (increase(stream_lsh_recall_pairs_total{result=~"found|missed"}[6h])) >= 200)
          < min by (job) (stream_lsh_recall_target_ratio) - 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} finds {{ $value | humanizePercentage }} of the true pairs."
          description: Check --bands, --rows and --model with `stream-lsh tune` on a recent sample.

      - alert: StreamLshDeadLetters
        expr: |
          sum by (job) (rate(stream_lsh_dead_letters_total[15m])) / sum by (job) (rate(stream_lsh_documents_total[15m]))
          > 0.01
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.job }} refuses {{ $value | humanizePercentage }} of its input."
          description: Each message in the dead-letter topic has the reason in its headers.

      - alert: StreamLshLateDocuments
        expr: |
          sum by (job) (rate(stream_lsh_late_documents_total[15m])) / sum by (job) (rate(stream_lsh_documents_total[15m]))
          > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the documents of {{ $labels.job }} are late, and may miss pairs."
          description: Check the producers' clocks and --time-field.

      - alert: StreamLshAborting
        expr: increase(stream_lsh_transaction_aborts_total[10m]) > 5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Kafka keeps interrupting {{ $labels.instance }}."
          description: Nothing is lost or repeated, but the work is done again. The worker's log has the cause.
