# `critical` means that clients get no current books. `warning` can wait for the morning.

groups:
  - name: hypergate
    rules:
      - alert: HypergateNoneReady
        expr: absent(hypergate_ready == 1)
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: No gateway is ready
          description: /readyz gives the reason. If all say "no block", the node has stopped writing.

      - alert: HypergateLagging
        expr: hypergate_lag_seconds > 10 and hypergate_ready == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} serves books that are {{ $value | humanizeDuration }} old"
          description: The node is behind the chain, or the machine's clock is wrong.

      - alert: HypergateDown
        expr: up{job="hypergate"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          description: The last line of its log says why it stopped.

      - alert: HypergateUnready
        expr: hypergate_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is not ready"
          description: /readyz gives the reason, and `hypergate doctor` checks the node.

      - alert: HypergateRecoveringOften
        expr: increase(hypergate_recoveries_total[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps needing new snapshots"
          description: The node's files have holes. The log says where, after "the books are in doubt" or "some books are stale".

      - alert: HypergateBooksStale
        expr: hypergate_stale_books > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has books that wait for a snapshot"
          description: /readyz names their coins, and the log says why no snapshot has mended them.

      - alert: HypergateEventsLost
        expr: increase(hypergate_gaps_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} lost some of the node's {{ $labels.stream }}"
          description: The log names the blocks. Clients with feedStatus have been told.

      - alert: HypergateStreamStalled
        expr: hypergate_stream_stalled == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} gets no {{ $labels.stream }} from the node"
          description: The node writes its other streams. `hypergate doctor` checks its flags.

      # A mainnet node writes about 21 GB an hour.
      - alert: HypergateNodeDiskLow
        expr: hypergate_node_disk_free_bytes < 50e9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The node beside {{ $labels.instance }} has {{ $value | humanize }}B of disk left"
          description: It stops when the disk is full. Delete its old hourly files.

      - alert: HypergateUsageNotStored
        expr: hypergate_usage_store_failing == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot store its keys' usage"
          description: The counts wait in memory, and a restart loses them. Its log has the cause.

      - alert: HypergateSlowBlocks
        expr: histogram_quantile(0.99, rate(hypergate_file_to_socket_seconds_bucket[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} takes over 50 ms for one block in a hundred"
          description: It is short of CPU. Add a gateway, or give it a core that the node does not use.

      - alert: HypergateSlowReaders
        expr: increase(hypergate_slow_readers_total[15m]) > 10
        labels: { severity: warning }
        annotations:
          summary: "Clients of the key {{ $labels.key }} keep falling behind"
          description: They subscribe to more than they, or their network, can take.

      - alert: HypergateQueuesFull
        expr: increase(hypergate_closes_total{code="4002"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} closed clients to stay within its memory"
          description: Raise max-total-queue-mb, or add a gateway.

      - alert: HypergateNearConnectionLimit
        expr: sum without (key) (hypergate_connections) > 0.9 * hypergate_max_connections
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has over 90% of its connections in use"
          description: Raise max-connections, or add a gateway.

      - alert: HypergateReloadFailing
        expr: hypergate_reload_failing == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reload its {{ $labels.file }} file"
          description: It runs on the older contents, and would not start again. The log names the fault.

      - alert: HypergateUpstreamDown
        expr: hypergate_upstream_sockets{state="down"} > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach its upstream"
          description: Relayed subscriptions are silent. Those that come from the node go on.

      - alert: HypergateNatsDown
        expr: hypergate_nats_connected == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach NATS"
          description: No block passes until it can.
