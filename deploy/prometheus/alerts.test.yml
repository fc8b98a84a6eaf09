# promtool test rules deploy/prometheus/alerts.test.yml
# Each check lists all the alerts that fire, so a false one fails it too.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a busy leader beside a standby whose lag is stale raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'up{job="stream-lsh",instance="b"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="b"}', values: 0x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="a",outcome="unique"}', values: 0+6000x60}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="a",topic="documents"}', values: 50x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="b",outcome="unique"}', values: 0x60}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="b",topic="documents"}', values: 200000+6000x60}
      - {series: 'stream_lsh_recall_target_ratio{job="stream-lsh",instance="a"}', values: 0.99x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="found"}', values: 0+99x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="missed"}', values: 0+1x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="crowded"}', values: 0+500x60}
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 50m
        exp_samples: []

  - name: a quiet stream raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="a",outcome="unique"}', values: 7x60}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="a",topic="documents"}', values: 0x60}
      - {series: 'stream_lsh_recall_target_ratio{job="stream-lsh",instance="a"}', values: 0.99x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="found"}', values: 0x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="missed"}', values: 0x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="crowded"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 50m
        exp_samples: []

  - name: a failover raises only that a worker is down
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x9 0x50}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x9 stale}
      - {series: 'up{job="stream-lsh",instance="b"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="b"}', values: 0x10 1x49}
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamLshWorkerDown"}', value: 1}

  - name: no target at all
    interval: 1m
    input_series: []
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: []
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="StreamLshAbsent"}', value: 1}

  - name: only standbys
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="b"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="b"}', values: 0x60}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="b",topic="documents"}', values: 0+10x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="b",outcome="unique"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 3m
        exp_samples: []
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="StreamLshNoLeader"}', value: 1}

  - name: every worker down
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="StreamLshNoLeader"}', value: 1}
          - {labels: '{alertname="StreamLshWorkerDown"}', value: 1}

  - name: a stuck leader beside a standby that sees no lag
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'up{job="stream-lsh",instance="b"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="b"}', values: 0x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="a",outcome="unique"}', values: 0+100x10 1000x49}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="a",topic="documents"}', values: 0x10 100+100x49}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="b",topic="documents"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 12m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamLshStalled"}', value: 1}

  - name: a rising backlog
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="a",outcome="unique"}', values: 0+6000x60}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="a",topic="documents"}', values: 200000+1000x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples: []
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamLshFallingBehind"}', value: 1}

  - name: a falling backlog raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="a",outcome="unique"}', values: 0+6000x60}
      - {series: 'stream_lsh_consumer_lag{job="stream-lsh",instance="a",topic="documents"}', values: 900000-1000x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 50m
        exp_samples: []

  - name: a restore that advances and then stops
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'up{job="stream-lsh",instance="b"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="b"}', values: 0x60}
      - {series: 'stream_lsh_ready{job="stream-lsh",instance="b"}', values: 0x60}
      - {series: 'stream_lsh_restore_remaining_offsets{job="stream-lsh",instance="b"}', values: 9000-100x25 6500x34}
    promql_expr_test:
      - expr: *firing
        eval_time: 25m
        exp_samples: []
      - expr: *firing
        eval_time: 55m
        exp_samples:
          - {labels: '{alertname="StreamLshRestoreStuck"}', value: 1}

  - name: lost input
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_input_lost_total{job="stream-lsh",instance="a"}', values: 0x10 40x49}
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples: []
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="StreamLshInputLost"}', value: 1}

  - name: input lost before the first scrape
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x90}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x90}
      - {series: 'stream_lsh_input_lost_total{job="stream-lsh",instance="a"}', values: 40x90}
      - {series: 'stream_lsh_process_start_time_seconds{job="stream-lsh",instance="a"}', values: 0x90}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="StreamLshInputLost"}', value: 1}
      - expr: *firing
        eval_time: 70m
        exp_samples: []

  - name: low recall, once enough pairs are seen
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_recall_target_ratio{job="stream-lsh",instance="a"}', values: 0.99x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="found"}', values: 0+8x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="missed"}', values: 0+2x60}
      - {series: 'stream_lsh_recall_pairs_total{job="stream-lsh",instance="a",result="crowded"}', values: 0x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 18m
        exp_samples: []
      - expr: *firing
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="StreamLshRecallLow"}', value: 1}

  - name: dead letters
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="a",outcome="unique"}', values: 0+100x60}
      - {series: 'stream_lsh_dead_letters_total{job="stream-lsh",instance="a",cause="invalid"}', values: 0+5x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamLshDeadLetters"}', value: 1}

  - name: late documents
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_documents_total{job="stream-lsh",instance="a",outcome="unique"}', values: 0+100x60}
      - {series: 'stream_lsh_late_documents_total{job="stream-lsh",instance="a"}', values: 0+20x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamLshLateDocuments"}', value: 1}

  - name: one abort, and then many
    interval: 1m
    input_series:
      - {series: 'up{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_leader{job="stream-lsh",instance="a"}', values: 1x60}
      - {series: 'stream_lsh_transaction_aborts_total{job="stream-lsh",instance="a"}', values: 0x5 1x19 2+3x35}
    promql_expr_test:
      - expr: *firing
        eval_time: 24m
        exp_samples: []
      - expr: *firing
        eval_time: 45m
        exp_samples:
          - {labels: '{alertname="StreamLshAborting"}', value: 1}
