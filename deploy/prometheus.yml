# The host names are the services of compose.yml.

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  # The rules need this job name, and this interval: they give a co-jump 15 seconds to show.
  - job_name: jumpwatch
    scrape_interval: 5s
    static_configs:
      - targets: ["jumpwatch:9184"]
