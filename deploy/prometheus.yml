# Scrapes the two gateways. The alerts count on the job's name.

global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: hypergate
    static_configs:
      - targets: ["127.0.0.1:9181", "127.0.0.1:9182"]
