rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: A node with 10 s steps, one missed step, one restart and some hoarders raises nothing
    interval: 1m
    input_series:
      - {series: 'up{job="sievebench"}', values: 1x60}
      - {series: 'sievebench_step', values: 0+6x60}
      - {series: 'sievebench_height', values: 0+3x60}
      - {series: 'sievebench_in_doubt', values: 0x60}
      - {series: 'sievebench_clock_offset_seconds', values: 0.01x60}
      - {series: 'sievebench_peers', values: 3x60}
      - {series: 'sievebench_patience_steps_left', values: +Inf +Inf 29 25 +Inf}
      - {series: 'sievebench_trouble{code="high_speedup"}', values: 1x5 0x55}
      - {series: 'process_start_time_seconds{job="sievebench"}', values: 1x20 2x40}
      - {series: 'sievebench_missed_steps_total', values: 0x20 1x40}
      - {series: 'sievebench_weight', values: 90x60}
      - {series: 'sievebench_weight_ceiling', values: 100x60}
      - {series: 'sievebench_delivered_weight_total', values: 0+2400x60}
      - {series: 'sievebench_filtered_weight_total', values: 0+600x60}
      - {series: 'sievebench_late_weight_total', values: 0+100x60}
      - {series: 'sievebench_dropped_total{reason="pool_full"}', values: 0x60}
      - {series: 'sievebench_store_bytes', values: 0+1000000x2400}
    promql_expr_test:
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 30m, exp_samples: []}
      - {expr: 'ALERTS{alertstate="firing"}', eval_time: 39h, exp_samples: []}

  - name: Every fault raises its alert
    interval: 1m
    input_series:
      - {series: 'up{job="sievebench"}', values: 0x60}
      - {series: 'sievebench_step', values: 0+6x60}
      - {series: 'sievebench_height', values: 7x60}
      - {series: 'sievebench_in_doubt', values: 1x60}
      - {series: 'sievebench_clock_offset_seconds', values: -0.2x60}
      - {series: 'sievebench_peers', values: 0x60}
      - {series: 'sievebench_patience_steps_left', values: 12x60}
      - {series: 'sievebench_trouble{code="fork"}', values: 1x60}
      - {series: 'sievebench_trouble{code="device_fault"}', values: 1x60}
      - {series: 'sievebench_trouble{code="high_speedup"}', values: 1x60}
      - {series: 'process_start_time_seconds{job="sievebench"}', values: 1x10 2x10 3x40}
      - {series: 'sievebench_missed_steps_total', values: 0+1x60}
      - {series: 'sievebench_weight', values: 40x60}
      - {series: 'sievebench_weight_ceiling', values: 100x60}
      - {series: 'sievebench_delivered_weight_total', values: 0+2400x60}
      - {series: 'sievebench_filtered_weight_total', values: 0+1300x60}
      - {series: 'sievebench_late_weight_total', values: 0+300x60}
      - {series: 'sievebench_dropped_total{reason="pool_full"}', values: 0+5x60}
      - {series: 'sievebench_store_bytes', values: 0+30000000x2400}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="SievebenchDown"}', value: 1}
          - {labels: '{alertname="SievebenchNotCommitting"}', value: 1}
          - {labels: '{alertname="SievebenchInDoubt"}', value: 1}
          - {labels: '{alertname="SievebenchPatienceEnding"}', value: 1}
          - {labels: '{alertname="SievebenchForked"}', value: 1}
          - {labels: '{alertname="SievebenchDeviceFault"}', value: 1}
          - {labels: '{alertname="SievebenchRestarting"}', value: 1}
          - {labels: '{alertname="SievebenchSpeedupHigh"}', value: 1}
          - {labels: '{alertname="SievebenchNoPeers"}', value: 1}
          - {labels: '{alertname="SievebenchMissingSteps"}', value: 1}
          - {labels: '{alertname="SievebenchWeightLow"}', value: 1}
          - {labels: '{alertname="SievebenchWeightFiltered"}', value: 1}
          - {labels: '{alertname="SievebenchMessagesLate"}', value: 1}
          - {labels: '{alertname="SievebenchClockOff"}', value: 1}
          - {labels: '{alertname="SievebenchPoolFull"}', value: 1}
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 39h
        exp_samples:
          - {labels: '{alertname="SievebenchStoreGrowing"}', value: 1}

  - name: A node at 40% of its weight that misses 4% of its steps raises two alerts, though scrapes see those steps
    interval: 1m
    input_series:
      - {series: 'sievebench_step', values: 0+6x40}
      - {series: 'sievebench_missed_steps_total', values: 0+0.24x40}
      - {series: 'sievebench_weight', values: 40x8 0 40x8 0 40x8 0 40x10}
      - {series: 'sievebench_weight_ceiling', values: 100x40}
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="SievebenchMissingSteps"}', value: 1}
          - {labels: '{alertname="SievebenchWeightLow"}', value: 1}
