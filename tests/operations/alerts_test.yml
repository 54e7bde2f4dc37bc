# For `promtool test rules`: which alerts fire, and that a restart of one gateway wakes nobody.

rule_files: [../../deploy/alerts.yml]

tests:
  - name: one gateway restarts
    interval: 1m
    input_series:
      - { series: 'hypergate_ready{instance="1"}', values: 1 0 0 1 1 }
      - { series: 'hypergate_lag_seconds{instance="1"}', values: 0 60 60 0 0 }
      - { series: 'hypergate_ready{instance="2"}', values: 1x4 }
    promql_expr_test:
      - { expr: 'count(ALERTS{alertstate="firing"})', eval_time: 2m, exp_samples: [] }

  - name: the node stops
    interval: 1m
    input_series:
      - { series: 'hypergate_ready{instance="1"}', values: 1 0x9 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 8m
        exp_samples:
          - { labels: '{alertname="HypergateNoneReady"}', value: 1 }
          - { labels: '{alertname="HypergateUnready"}', value: 1 }

  - name: everything else goes wrong
    interval: 1m
    input_series:
      - { series: 'up{job="hypergate",instance="2"}', values: 0x20 }
      - { series: 'hypergate_ready{instance="1"}', values: 1x20 }
      - { series: 'hypergate_lag_seconds{instance="1"}', values: 30x20 }
      - { series: 'hypergate_recoveries_total{instance="1"}', values: 0+1x20 }
      - { series: 'hypergate_file_to_socket_seconds_bucket{instance="1",le="0.05"}', values: 0+90x20 }
      - { series: 'hypergate_file_to_socket_seconds_bucket{instance="1",le="0.1"}', values: 0+100x20 }
      - { series: 'hypergate_file_to_socket_seconds_bucket{instance="1",le="+Inf"}', values: 0+100x20 }
      - { series: 'hypergate_slow_readers_total{instance="1",key="a"}', values: 0+2x20 }
      - { series: 'hypergate_closes_total{instance="1",code="4002"}', values: 0+1x20 }
      - { series: 'hypergate_connections{instance="1",key="a"}', values: 50x20 }
      - { series: 'hypergate_connections{instance="1",key="b"}', values: 45x20 }
      - { series: 'hypergate_max_connections{instance="1"}', values: 100x20 }
      - { series: 'hypergate_reload_failing{instance="1",file="keys"}', values: 1x20 }
      - { series: 'hypergate_upstream_sockets{instance="1",state="down"}', values: 1x20 }
      - { series: 'hypergate_nats_connected{instance="1"}', values: 0x20 }
      - { series: 'hypergate_stale_books{instance="1"}', values: 1x20 }
      - { series: 'hypergate_gaps_total{instance="1",stream="fills"}', values: 0+1x20 }
      - { series: 'hypergate_stream_stalled{instance="1",stream="fills"}', values: 1x20 }
      - { series: 'hypergate_node_disk_free_bytes{instance="1"}', values: 1000000000x20 }
      - { series: 'hypergate_usage_store_failing{instance="1"}', values: 1x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="HypergateDown"}', value: 1 }
          - { labels: '{alertname="HypergateLagging"}', value: 1 }
          - { labels: '{alertname="HypergateRecoveringOften"}', value: 1 }
          - { labels: '{alertname="HypergateSlowBlocks"}', value: 1 }
          - { labels: '{alertname="HypergateSlowReaders"}', value: 1 }
          - { labels: '{alertname="HypergateQueuesFull"}', value: 1 }
          - { labels: '{alertname="HypergateNearConnectionLimit"}', value: 1 }
          - { labels: '{alertname="HypergateReloadFailing"}', value: 1 }
          - { labels: '{alertname="HypergateUpstreamDown"}', value: 1 }
          - { labels: '{alertname="HypergateNatsDown"}', value: 1 }
          - { labels: '{alertname="HypergateBooksStale"}', value: 1 }
          - { labels: '{alertname="HypergateEventsLost"}', value: 1 }
          - { labels: '{alertname="HypergateStreamStalled"}', value: 1 }
          - { labels: '{alertname="HypergateNodeDiskLow"}', value: 1 }
          - { labels: '{alertname="HypergateUsageNotStored"}', value: 1 }
