# Alerts on what the service cannot report by itself, for a scrape job named inflowcast.
groups:
  - name: inflowcast
    rules:
      - alert: InflowcastDown
        expr: up{job="inflowcast"} == 0 or inflowcast_database_up == 0
        for: 2m
        annotations:
          summary: "inflowcast or its database does not answer on {{ $labels.instance }}"
      - alert: InflowcastForecastInvalid
        expr: max by (site) (inflowcast_forecast_valid) == 0
        for: 5m
        annotations:
          summary: "{{ $labels.site }} has no valid forecast"
      - alert: InflowcastAlertsUndelivered
        expr: min_over_time(inflowcast_outbox_depth[10m]) > 0
        annotations:
          summary: "Messages for {{ $labels.channel }} are not getting through"
      - alert: InflowcastSourceFailing
        expr: inflowcast_source_failures > 0
        for: 15m
        annotations:
          summary: "The source {{ $labels.source }} of {{ $labels.site }} keeps failing"
