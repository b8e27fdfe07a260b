global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: mcnoma
    dns_sd_configs:
      - {names: [mcnoma], type: A, port: 9464}
