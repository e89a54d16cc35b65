# The remedies are in docs/operations.md.
groups:
  - name: kalmanflow
    rules:
      - alert: KalmanflowNotFiltering
        expr: sum by (feed) (kalmanflow_worker_partitions) == 0 or absent(kalmanflow_worker_partitions)
        for: 5m
        labels: {severity: critical}
        annotations: {summary: No worker is running a partition.}

      - alert: KalmanflowFallingBehind
        expr: sum by (feed) (kalmanflow_worker_lag) > 10000 and sum by (feed) (deriv(kalmanflow_worker_lag[10m])) >= 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: The workers' lag is large and not shrinking.}

      - alert: KalmanflowRestoreStuck
        expr: kalmanflow_worker_restore_remaining > 0 and changes(kalmanflow_worker_restore_remaining[5m]) == 0
        for: 5m
        labels: {severity: critical}
        annotations: {summary: A partition's restore makes no progress.}

      - alert: KalmanflowRecordsLost
        expr: >-
          sum by (feed) (kalmanflow_worker_lost_offsets_total) > 0
          or sum by (feed) (kalmanflow_smoother_lost_offsets_total) > 0
        labels: {severity: critical}
        annotations: {summary: Kafka deleted measurements before they were read.}

      - alert: KalmanflowEntitiesSplit
        expr: >-
          max by (feed) (kalmanflow_worker_split_entities) > 0
          or sum by (feed) (increase(kalmanflow_worker_rejected_total{reason="wrong_partition"}[15m])) > 0
        labels: {severity: critical}
        annotations: {summary: An entity's records arrive in more than one partition.}

      - alert: KalmanflowManyRejections
        expr: sum by (feed) (rate(kalmanflow_worker_rejected_total[10m])) > 0.01 * sum by (feed) (rate(kalmanflow_worker_records_total[10m]))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: More than 1% of the records are rejected.}

      - alert: KalmanflowInconsistent
        expr: >-
          abs(log2(sum by (feed) (rate(kalmanflow_worker_nis_total[15m]))
          / sum by (feed) (rate(kalmanflow_worker_nis_expected_total[15m])))) > 1
        for: 30m
        labels: {severity: warning}
        annotations: {summary: Mean NIS is off by more than a factor of two.}

      # Set the 1800 seconds to a few of your windows.
      - alert: KalmanflowNotSmoothing
        expr: time() - min by (feed) (kalmanflow_smoother_last_window_timestamp_seconds) > 1800
        labels: {severity: warning}
        annotations: {summary: A partition has finished no window for half an hour.}

      - alert: KalmanflowHistoryDamaged
        expr: sum by (feed) (kalmanflow_smoother_damaged_files_total) > 0
        labels: {severity: warning}
        annotations: {summary: A history file is cut short or altered.}
