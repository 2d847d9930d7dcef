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

      - alert: OutfeedCannotReadInput
        expr: outfeed_input_error == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The input cannot be read; `ctloutfeed mode` says why"

      - alert: OutfeedInRefuge
        expr: outfeed_in_refuge == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The backlog directory cannot be used; `ctloutfeed mode` says why"

      - alert: OutfeedDiskNearlyFull
        expr: outfeed_disk_free_bytes < 100 * 1024 * 1024
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The backlog disk has less than 100 MB left"

      - alert: OutfeedSpoolRefused
        expr: outfeed_spool_error == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "INN's library refuses storage.conf; `outfeed -C` shows why"

      - alert: OutfeedSpoolUnreadable
        expr: outfeed_spool_hang == 1 or outfeed_peer_unreadable == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Articles cannot be read from the spool; `ctloutfeed status` names the file"

      - alert: OutfeedPeerRejecting
        expr: outfeed_peer_rejecting == 1 or outfeed_peer_refeed_held == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} rejects nearly everything; see `ctloutfeed status {{ $labels.peer }}`"

      - alert: OutfeedPeerFarBehind
        expr: outfeed_oldest_pending_seconds > 86400 unless on (instance, peer) outfeed_peer_state{state=~"paused|queue-only"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.peer }} is over a day behind"
