# The thresholds suit 1 ms slots of small cells. Set them to your own slot and tolerance.
groups:
  - name: mcnoma
    rules:
      - alert: McnomaDown
        # A replica is known by what it has exported, whatever its job is called.
        expr: |
          (up == 0 and on (job, instance) present_over_time(mcnoma_event_loop_busy_ratio[1d]))
            or absent(mcnoma_event_loop_busy_ratio)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A replica does not answer scrapes, or none can be found.

      - alert: McnomaEventLoopBusy
        expr: avg_over_time(mcnoma_event_loop_busy_ratio[1m]) > 0.75
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A worker is near its capacity, so calls wait in gRPC's queue. Add replicas.

      - alert: McnomaEventLoopLag
        expr: |
          histogram_quantile(0.99,
            sum by (le, job, instance) (rate(mcnoma_event_loop_lag_seconds_bucket[5m]))) > 0.01
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A worker often stalls for over 10 ms. It is overloaded, or short of CPU.

      - alert: McnomaSlowSlots
        expr: |
          histogram_quantile(0.99,
            sum by (le) (rate(mcnoma_slot_seconds_bucket{lane=~"inline|medium"}[5m]))) > 0.001
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of online slots spend more than 1 ms in the server.

      - alert: McnomaSheddingLoad
        expr: |
          sum(rate(mcnoma_errors_total{reason=~"overloaded|deadline_exceeded"}[5m]))
            > 0.01 * sum(rate(mcnoma_slots_total[5m]))
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of slots are refused or dropped as late. Add replicas.

      - alert: McnomaBadRequests
        expr: |
          sum(rate(mcnoma_errors_total{reason=~"invalid_argument|too_large|unauthenticated"}[5m]))
            > 0.01 * sum(rate(mcnoma_slots_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A caller keeps sending bad input or a wrong token.

      - alert: McnomaInternalErrors
        expr: increase(mcnoma_errors_total{reason="internal"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A solver failed or its process died. The server's log has the cause.

      - alert: McnomaWideGaps
        expr: |
          sum(rate(mcnoma_wide_gaps_total[5m]))
            > 0.05 * sum(rate(mcnoma_relative_gap_count{method="sca"}[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 5% of online answers have a wide gap for their kind. Check time limits and floors.

      - alert: McnomaFloorsUnmet
        expr: |
          sum(rate(mcnoma_slots_total{termination=~"infeasible|floors_unmet"}[5m]))
            > 0.05 * sum(rate(mcnoma_slots_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Guaranteed rates are missed in over 5% of slots. The cells are oversubscribed.

      - alert: McnomaWorkerRestarted
        expr: increase(mcnoma_worker_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A worker died and was replaced. Check the memory limit.

      - alert: McnomaTraceRecordsDropped
        expr: increase(mcnoma_trace_records_total{outcome!="written"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The trace disk is full or too slow.
