global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # One job for each consumer group. The rules expect a name that begins with "streamvol".
  - job_name: streamvol
    static_configs:
      - targets: ["streamvol:9464"]
