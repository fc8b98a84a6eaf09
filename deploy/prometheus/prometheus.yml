global:
  scrape_interval: 5s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each --group, with all of its workers, and a name that starts with stream-lsh.
  - job_name: stream-lsh
    static_configs:
      - targets: ["worker:9464"]
