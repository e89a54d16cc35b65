# Scrapes the services of docker-compose.yml. The label `feed` tells one feed's
# series from another's: give each of your feeds its own.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: filterworker
    dns_sd_configs: [{names: [worker], type: A, port: 8080}]
    relabel_configs: &feed [{target_label: feed, replacement: fleet}]
  - job_name: smoother
    dns_sd_configs: [{names: [smoother], type: A, port: 8080}]
    relabel_configs: *feed
  - job_name: ingest
    dns_sd_configs: [{names: [ingest], type: A, port: 8080}]
    relabel_configs: *feed
