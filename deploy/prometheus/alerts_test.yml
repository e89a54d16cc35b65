# promtool test rules alerts_test.yml
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'kalmanflow_worker_partitions{feed="well"}', values: 6x60}
      - {series: 'kalmanflow_worker_partitions{feed="ill"}', values: 0x60}
      - {series: 'kalmanflow_worker_lag{feed="well"}', values: 900000-10000x60}
      - {series: 'kalmanflow_worker_lag{feed="ill"}', values: 20000+100x60}
      - {series: 'kalmanflow_worker_records_total{feed="well"}', values: 0+1000x60}
      - {series: 'kalmanflow_worker_records_total{feed="ill"}', values: 0+1000x60}
      - {series: 'kalmanflow_worker_rejected_total{feed="well",reason="late"}', values: 0+5x60}
      - {series: 'kalmanflow_worker_rejected_total{feed="ill",reason="late"}', values: 0+20x60}
      - {series: 'kalmanflow_worker_nis_expected_total{feed="well"}', values: 0+1000x60}
      - {series: 'kalmanflow_worker_nis_expected_total{feed="ill"}', values: 0+1000x60}
      - {series: 'kalmanflow_worker_nis_total{feed="well"}', values: 0+1200x60}
      - {series: 'kalmanflow_worker_nis_total{feed="ill"}', values: 0+300x60}
      - {series: 'kalmanflow_worker_restore_remaining{feed="well"}', values: 9000-100x60}
      - {series: 'kalmanflow_worker_restore_remaining{feed="ill"}', values: 9000x60}
      - {series: 'kalmanflow_worker_lost_offsets_total{feed="well"}', values: 0x60}
      - {series: 'kalmanflow_smoother_lost_offsets_total{feed="ill"}', values: 7x60}
      - {series: 'kalmanflow_worker_split_entities{feed="ill"}', values: 1x60}
      - {series: 'kalmanflow_smoother_last_window_timestamp_seconds{feed="well"}', values: 0+60x60}
      - {series: 'kalmanflow_smoother_last_window_timestamp_seconds{feed="ill"}', values: 0x60}
      - {series: 'kalmanflow_smoother_damaged_files_total{feed="ill"}', values: 1x60}
    promql_expr_test:
      # All nine fire for the ill feed, and none for the well one.
      - expr: count by (feed) (ALERTS{alertstate="firing"})
        eval_time: 55m
        exp_samples: [{labels: '{feed="ill"}', value: 9}]
