rule_files: [../rules.yml]

scrape_configs:
  # Each name has an address for every container of that service.
  - job_name: jumpwatch
    scrape_interval: 5s
    dns_sd_configs:
      - {names: [worker, publisher], type: A, port: 9184, refresh_interval: 10s}
