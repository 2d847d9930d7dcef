# Example Prometheus alert rules. They expect a scrape job named "outfeed".
#
# outfeed_trouble and outfeed_peer_trouble are the findings of `ctloutfeed health` at its default
# thresholds. The label `kind` names each, for rules or routes of your own.
groups:
  - name: outfeed
    rules:
      - alert: OutfeedDown
        expr: up{job="outfeed"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "outfeed on {{ $labels.instance }} does not answer"

      - alert: OutfeedWorkerDying
        expr: increase(outfeed_worker_restarts_total[15m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "The worker process keeps dying; see the log"

      - alert: OutfeedCritical
        expr: outfeed_trouble == 2
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "outfeed: {{ $labels.kind }}; see `ctloutfeed status`"

      - alert: OutfeedWarning
        expr: outfeed_trouble == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "outfeed: {{ $labels.kind }}; see `ctloutfeed status`"

      - alert: OutfeedPeerCritical
        expr: outfeed_peer_trouble == 2
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.peer }}: {{ $labels.kind }}; see `ctloutfeed status {{ $labels.peer }}`"

      - alert: OutfeedPeerWarning
        expr: outfeed_peer_trouble == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }}: {{ $labels.kind }}; see `ctloutfeed status {{ $labels.peer }}`"
