# Example Prometheus alert rules. They expect a scrape job named "outfeed".
groups:
  - name: outfeed
    rules:
      - alert: OutfeedDown
        expr: up{job="outfeed"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "outfeed on {{ $labels.instance }} does not answer"

      - alert: OutfeedCannotWriteBacklog
        expr: outfeed_disk_error == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The backlog disk is full or failing, so new articles are only in memory"

      - alert: OutfeedConfigurationError
        expr: outfeed_config_error == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The configuration has an error; `outfeed -C` shows it"

      - alert: OutfeedWorkerDying
        expr: increase(outfeed_worker_restarts_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "The worker process keeps dying; see the log"

      - alert: OutfeedPeerDown
        expr: outfeed_peer_state{state=~"down|unconfigured"} == 1 and on (instance, peer) outfeed_pending_articles > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} is {{ $labels.state }}; try `ctloutfeed probe {{ $labels.peer }}`"

      - alert: OutfeedPeerFallingBehind
        expr: outfeed_oldest_pending_seconds > 3600 and deriv(outfeed_pending_articles[30m]) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} is over an hour behind, and not catching up"

      - alert: OutfeedArticlesNotSent
        expr: rate(outfeed_articles_total{outcome=~"missing|dropped"}[15m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Articles for {{ $labels.peer }} end up {{ $labels.outcome }}"
