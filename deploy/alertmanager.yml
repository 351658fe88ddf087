route:
  receiver: desk
  group_by: [alertname]
  group_wait: 5s
  # A rule's alert on a jump lasts about 40 seconds, and one that starts and ends between two flushes is never sent.
  group_interval: 15s
  repeat_interval: 4h
  routes:
    - matchers: ['team="operations"']
      receiver: operations
      group_by: [alertname, instance]
      group_wait: 30s
      group_interval: 5m
    # A sink's rules have chosen these already, whatever their severity.
    - matchers: ['alertname=~"PriceShock|MarketShock|PriceMove|Digest"']
      receiver: desk
    - matchers: ['alertname=~"PriceJump|VolatilityBurst|MarketWideJump|PriceGap"']
      receiver: study
    # The daily tests: every instrument's day ends at once, so wait and send one list.
    # The sink's info alerts last 35 minutes, and a longer group_interval would lose some.
    - matchers: ['severity="info"']
      receiver: digest
      group_wait: 2m
      group_interval: 30m
      repeat_interval: 24h

inhibit_rules:
  # Where the daemon's sink and a rule report the same move or fault, the sink's alert says more.
  - source_matchers: ['source="jumpwatch"']
    target_matchers: ['source="prometheus"']
    equal: [alertname, symbol, feed, output, publisher]
  - source_matchers: ['alertname="JumpwatchDown"']
    target_matchers: ['team="operations"', 'alertname!="JumpwatchDown"']
    equal: [instance]
  - source_matchers: ['alertname="AlertsParked"']
    target_matchers: ['alertname="SinkRefused"']
    equal: [instance, sink]
  - source_matchers: ['alertname="TicksShed"']
    target_matchers: ['alertname="FeedLagging"']
    equal: [instance, feed]

# As shipped, alerts only show on Alertmanager's page. Give each receiver a destination, such as:
#     slack_configs:
#       - api_url_file: /etc/alertmanager/slack-url
#         text: "{{ range .Alerts }}{{ .Annotations.summary }} {{ .Annotations.action }}\n{{ end }}"
receivers:
  - name: desk
  - name: operations
  - name: study
  - name: digest
