# Scrapes `streamamp demo`, or any watch started with `--serve 8050`:
#   prometheus --config.file=examples/monitoring/prometheus.yml --storage.tsdb.path=prometheus-data \
#     --web.listen-address=127.0.0.1:9090
global:
  scrape_interval: 2s  # the demo's window; keep it no longer than yours
  evaluation_interval: 2s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: streamamp
    static_configs:
      - targets: ["127.0.0.1:8050"]
    # If STREAMAMP_TOKEN is set:
    # authorization:
    #   credentials_file: /etc/prometheus/streamamp-token
