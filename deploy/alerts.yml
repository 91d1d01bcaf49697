# Prometheus alert rules, for a scrape job named sievebench and steps of up to a minute.
# After a change: promtool test rules alerts_test.yml
groups:
  - name: sievebench
    rules:
      - alert: SievebenchDown
        expr: up{job="sievebench"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The node does not answer. The end of its log says why it stopped.

      - alert: SievebenchNotCommitting
        expr: changes(sievebench_height[10m]) == 0 and delta(sievebench_step[10m]) >= 8
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No block has committed for ten minutes. sievebench status gives the cause.

      - alert: SievebenchInDoubt
        expr: avg_over_time(sievebench_in_doubt[10m]) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The node holds its commits most of the time. Look for a partition, or for nodes that are down.

      - alert: SievebenchPatienceEnding
        expr: sievebench_patience_steps_left <= 15
        labels: {severity: critical}
        annotations:
          summary: The node will soon commit without the missing weight, which forks a partitioned network. See sievebench status.

      - alert: SievebenchForked
        expr: sievebench_trouble{code="fork"} == 1
        labels: {severity: critical}
        annotations:
          summary: Much weight votes against this node's chain. sievebench status gives the remedy.

      - alert: SievebenchRestarting
        expr: changes(process_start_time_seconds{job="sievebench"}[1h]) >= 2
        labels: {severity: warning}
        annotations:
          summary: The node has restarted twice or more in an hour. Its log says why it stopped.

      - alert: SievebenchSpeedupHigh
        expr: sievebench_trouble{code="high_speedup"} == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The node gives an adversary far more speedup than its genesis allows for. sievebench status gives the remedy.

      - alert: SievebenchDeviceFault
        expr: avg_over_time(sievebench_trouble{code="device_fault"}[15m]) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A device is often out of service, and the node proves without it. sievebench status gives the cause.

      - alert: SievebenchNoPeers
        expr: sievebench_peers == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The node has no peer. Check its peers' addresses and the firewall.

      - alert: SievebenchMissingSteps
        expr: increase(sievebench_missed_steps_total[30m]) > 2 + 0.01 * delta(sievebench_step[30m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The node sent nothing in well over one step in a hundred. Its host is too busy, or pauses.

      - alert: SievebenchWeightLow
        expr: avg_over_time(sievebench_weight[15m]) < sievebench_weight_ceiling / 2 and max_over_time(sievebench_weight[15m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The node proves under half of its weight. Stop other load, or calibrate again.

      - alert: SievebenchWeightFiltered
        expr: 2 * rate(sievebench_filtered_weight_total[10m]) > rate(sievebench_delivered_weight_total[10m])
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Sieve drops over a third of the weight. The network is under attack, or has forked.

      - alert: SievebenchMessagesLate
        expr: 10 * rate(sievebench_late_weight_total[10m]) > rate(sievebench_delivered_weight_total[10m])
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Much weight arrives after its step. Check the clocks and the links.

      - alert: SievebenchClockOff
        expr: abs(sievebench_clock_offset_seconds) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The clock is over 100 ms from those of the peers. Check NTP.

      - alert: SievebenchPoolFull
        expr: rate(sievebench_dropped_total{reason="pool_full"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The node keeps refusing transactions, since more come than its blocks hold.

      - alert: SievebenchStoreGrowing
        expr: delta(sievebench_store_bytes[1h]) * 24 > 20e9
        for: 36h
        labels: {severity: warning}
        annotations:
          summary: The data has long grown by over 20 GB a day. Give --retain, or make sure of the room.
