# promtool test rules rules_test.yml

rule_files: [rules.yml]
evaluation_interval: 5s

tests:
  - name: a shock pages at its rarest level, and one of five days does not
    interval: 5s
    input_series:
      - {series: 'jumpwatch_shocks_total{symbol="A", direction="down", days="20"}', values: 0x23 1x40}
      - {series: 'jumpwatch_shocks_total{symbol="A", direction="down", days="250"}', values: 0x23 1x40}
      - {series: 'jumpwatch_shocks_total{symbol="B", direction="up", days="20"}', values: 0x23 1x40}
      - {series: 'jumpwatch_shocks_total{symbol="C", direction="up", days="5"}', values: 0x23 1x40}
    alert_rule_test:
      - {alertname: PriceShock, eval_time: 115s, exp_alerts: []}
      - alertname: PriceShock
        eval_time: 135s
        exp_alerts:
          - exp_labels: {symbol: A, direction: down, days: "250", severity: critical, source: prometheus}
            exp_annotations:
              summary: "A moved down as it does once in 250 days"
              action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."
          - exp_labels: {symbol: B, direction: up, days: "20", severity: warning, source: prometheus}
            exp_annotations:
              summary: "B moved up as it does once in 20 days"
              action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."

  - name: a market shock stands for its members, and for those that follow
    interval: 5s
    input_series:
      - {series: 'jumpwatch_shocks_total{symbol="A", direction="down", days="250"}', values: 0x21 1x80}
      - {series: 'jumpwatch_shocks_total{symbol="B", direction="down", days="20"}', values: 0x47 1x54}
      - {series: 'jumpwatch_rare_market_shocks_total{days="20"}', values: 0x23 1x78}
      - {series: 'jumpwatch_rare_market_shocks_total{days="250"}', values: 0x23 1x78}
    alert_rule_test:
      - {alertname: MarketShock, eval_time: 115s, exp_alerts: []}
      - alertname: MarketShock
        eval_time: 2m
        exp_alerts:
          - exp_labels: {days: "250", severity: critical, source: prometheus}
            exp_annotations:
              summary: "Much of the market has had a shock, and at least three instruments one of once in 250 days"
              action: "Look for a release or a headline. /api/events?type=market_shock names the instruments."
      - {alertname: PriceShock, eval_time: 130s, exp_alerts: []}
      - {alertname: PriceShock, eval_time: 265s, exp_alerts: []}

  - name: a milder market shock is a warning, and hides no critical shock
    interval: 5s
    input_series:
      - {series: 'jumpwatch_shocks_total{symbol="A", direction="down", days="250"}', values: 0x23 1x40}
      - {series: 'jumpwatch_rare_market_shocks_total{days="20"}', values: 0x23 1x40}
      - {series: 'jumpwatch_rare_market_shocks_total{group="calm", days="5"}', values: 0x23 1x40}
    alert_rule_test:
      - alertname: MarketShock
        eval_time: 2m
        exp_alerts:
          - exp_labels: {days: "20", severity: warning, source: prometheus}
            exp_annotations:
              summary: "Much of the market has had a shock, and at least three instruments one of once in 20 days"
              action: "Look for a release or a headline. /api/events?type=market_shock names the instruments."
      - alertname: PriceShock
        eval_time: 135s
        exp_alerts:
          - exp_labels: {symbol: A, direction: down, days: "250", severity: critical, source: prometheus}
            exp_annotations:
              summary: "A moved down as it does once in 250 days"
              action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."

  - name: a shock names its move, and fires at one severity for as long as the move stands
    interval: 1m
    input_series:
      - {series: 'jumpwatch_move_rarity_days{symbol="A", window="5m"}', values: 0x4 900x4 0x70}
      - {series: 'jumpwatch_move_ratio{symbol="A", window="5m"}', values: 0x4 -0.073x4 0.001x70}
      - {series: 'jumpwatch_move_rarity_days{symbol="A", window="day"}', values: 0x4 30x24 6x29 4x20}
      - {series: 'jumpwatch_move_ratio{symbol="A", window="day"}', values: 0x4 -0.08x24 -0.05x29 -0.04x20}
    alert_rule_test:
      - {alertname: PriceShock, eval_time: 4m, exp_alerts: []}
      - alertname: PriceShock
        eval_time: 6m
        exp_alerts:
          - exp_labels: {symbol: A, direction: down, days: "250", severity: critical, source: prometheus}
            exp_annotations:
              summary: "A moved down as it does less than once a year, and stands at -7.3% in its 5m window"
              action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."
      - alertname: PriceShock
        eval_time: 55m
        exp_alerts:
          - exp_labels: {symbol: A, direction: down, days: "250", severity: critical, source: prometheus}
            exp_annotations:
              summary: "A moved down as it does less than once a year, and stands at -5% in its day window"
              action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."
      - {alertname: PriceShock, eval_time: 63m, exp_alerts: []}

  - name: a muted move fires only once its mute has ended, and a first day's rarity is only a warning
    interval: 1m
    input_series:
      - {series: 'jumpwatch_move_rarity_days{symbol="A", window="day"}', values: 900x20}
      - {series: 'jumpwatch_move_ratio{symbol="A", window="day"}', values: 0.12x20}
      - {series: 'jumpwatch_sessions_seen{symbol="A"}', values: 0x20}
      - {series: 'jumpwatch_muted{symbol="A"}', values: 1x9 0x10}
      - {series: 'jumpwatch_moves_total{symbol="A", rule="fast"}', values: 0+1x8}
    alert_rule_test:
      - {alertname: PriceShock, eval_time: 9m, exp_alerts: []}
      - {alertname: PriceMove, eval_time: 5m, exp_alerts: []}
      - alertname: PriceShock
        eval_time: 11m
        exp_alerts:
          - exp_labels: {symbol: A, direction: up, days: "20", severity: warning, source: prometheus}
            exp_annotations:
              summary: "A moved up as it does once in 249 days, and stands at 12% in its day window"
              action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."

  - name: the market's alerts and a day's are silent only where every symbol that has moved is muted
    interval: 30s
    input_series:
      - {series: 'jumpwatch_rare_market_shocks_total{job="muted", days="250"}', values: 0x3 1x9}
      - {series: 'jumpwatch_cojumps_total{job="muted"}', values: 0x3 1x9}
      - {series: 'jumpwatch_shocks_total{job="muted", symbol="A", direction="down", days="250"}', values: 0x3 1x9}
      - {series: 'jumpwatch_jumps_total{job="muted", symbol="A", direction="down"}', values: 0x3 1x9}
      - {series: 'jumpwatch_day_verdict{job="muted", symbol="A", verdict="jump"}', values: 1x12}
      - {series: 'jumpwatch_muted{job="muted", symbol="A"}', values: 1x12}
      - {series: 'jumpwatch_muted{job="muted", symbol="B"}', values: 0x12}
      - {series: 'jumpwatch_rare_market_shocks_total{job="open", days="250"}', values: 0x3 1x9}
      - {series: 'jumpwatch_cojumps_total{job="open"}', values: 0x3 1x9}
      - {series: 'jumpwatch_shocks_total{job="open", symbol="B", direction="down", days="250"}', values: 0x3 1x9}
      - {series: 'jumpwatch_jumps_total{job="open", symbol="B", direction="down"}', values: 0x3 1x9}
      - {series: 'jumpwatch_day_verdict{job="open", symbol="B", verdict="jump"}', values: 1x12}
      - {series: 'jumpwatch_muted{job="open", symbol="A"}', values: 1x12}
      - {series: 'jumpwatch_muted{job="open", symbol="B"}', values: 0x12}
    promql_expr_test:
      - expr: count by (job) (ALERTS{alertname=~"MarketShock|MarketWideJump|DailyVerdict"})
        eval_time: 135s
        exp_samples: [{labels: '{job="open"}', value: 3}]

  - name: a move that a market shock or the daemon's own alert has told stays quiet until it is ten times as rare
    interval: 30s
    input_series:
      - {series: 'jumpwatch_rare_market_shocks_total{job="market", days="250"}', values: 0x3 1x80}
      - {series: 'jumpwatch_move_rarity_days{job="market", symbol="A", window="day"}', values: 0x3 400x59 4000x20}
      - {series: 'jumpwatch_move_ratio{job="market", symbol="A", window="day"}', values: -0.2x83}
      - {series: 'jumpwatch_move_rarity_days{job="sink", symbol="B", window="day"}', values: 0x3 400x80}
      - {series: 'jumpwatch_move_ratio{job="sink", symbol="B", window="day"}', values: -0.2x83}
      - {series: 'jumpwatch_sink_shock_timestamp_seconds{job="sink", symbol="B"}', values: _x4 120x80}
    promql_expr_test:
      - expr: count by (symbol) (count_over_time(ALERTS{alertname="PriceShock", alertstate="firing"}[25m]))
        eval_time: 31m
        exp_samples: []
      - expr: count by (symbol, days) (ALERTS{alertname="PriceShock", alertstate="firing"})
        eval_time: 33m
        exp_samples:
          - {labels: '{symbol="A", days="2500"}', value: 1}

  - name: a plain rule
    interval: 5s
    input_series:
      - {series: 'jumpwatch_moves_total{symbol="A", rule="fast"}', values: 0x23 1x40}
    alert_rule_test:
      - {alertname: PriceMove, eval_time: 115s, exp_alerts: []}
      - alertname: PriceMove
        eval_time: 2m
        exp_alerts:
          - exp_labels: {symbol: A, rule: fast, severity: warning, source: prometheus}
            exp_annotations:
              summary: "A passed the rule fast"
              action: "Do what the rule was made for. /api/events?type=move has the prices."

  - name: dropped ticks, an output that stays unwritten and a damaged state
    interval: 15s
    input_series:
      - {series: 'jumpwatch_feed_dropping{feed="tcp"}', values: 0x7 1x8}
      - {series: 'jumpwatch_write_failing{output="state"}', values: 0x3 1 0x2 1x8}
      - {series: 'jumpwatch_state_damage_total', values: 0x7 2x8}
    alert_rule_test:
      - {alertname: TicksDropped, eval_time: 1m, exp_alerts: []}
      - {alertname: WriteFailing, eval_time: 1m, exp_alerts: []}
      - {alertname: StateDamaged, eval_time: 1m, exp_alerts: []}
      - alertname: TicksDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: {feed: tcp, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "Most ticks of the feed tcp, or of some of its symbols, are being dropped"
              action: "/readyz and the log name the symbols and the reason."
      - alertname: WriteFailing
        eval_time: 135s
        exp_alerts:
          - exp_labels: {output: state, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "jumpwatch cannot write its state"
              action: "/readyz has the cause. Alerts still go out, but mend it before the daemon is stopped."
      - alertname: StateDamaged
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "Damaged parts of the state were passed over"
              action: "List them with jumpwatch check --state, and check the disk."

  - name: parked alerts fire until they are sent again
    interval: 1m
    input_series:
      - {series: 'jumpwatch_sink_parked{sink="slack"}', values: 2x59 0x10}
    alert_rule_test:
      - alertname: AlertsParked
        eval_time: 50m
        exp_alerts:
          - exp_labels: {sink: slack, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "Alerts that the sink slack refused have reached nobody"
              action: "Read why with jumpwatch alerts --fate parked, correct it, and add --retry."
      - {alertname: AlertsParked, eval_time: 62m, exp_alerts: []}

  - name: an instrument's first jump fires, and resolves
    interval: 5s
    input_series:
      - {series: 'jumpwatch_jumps_total{symbol="A", direction="up"}', values: 0x23 1x40}
      - {series: 'jumpwatch_jumps_total{symbol="B", direction="up"}', values: 0x64}
    alert_rule_test:
      - {alertname: PriceJump, eval_time: 115s, exp_alerts: []}
      - alertname: PriceJump
        eval_time: 135s
        exp_alerts:
          - exp_labels: {symbol: A, direction: up, severity: warning, source: prometheus}
            exp_annotations:
              summary: "A jumped up"
              action: "Look for news, and check the price on another venue. /api/events has the size."
      - {alertname: PriceJump, eval_time: 190s, exp_alerts: []}

  - name: a burst
    interval: 5s
    input_series:
      - {series: 'jumpwatch_bursts_total{symbol="A", direction="down"}', values: 3x23 4x40}
    alert_rule_test:
      - {alertname: VolatilityBurst, eval_time: 115s, exp_alerts: []}
      - alertname: VolatilityBurst
        eval_time: 135s
        exp_alerts:
          - exp_labels: {symbol: A, direction: down, severity: warning, source: prometheus}
            exp_annotations:
              summary: "A moved sharply down in rising volatility"
              action: "Expect more large moves, and review open orders and limits."

  - name: a co-jump
    interval: 5s
    input_series:
      - {series: 'jumpwatch_cojumps_total', values: 0x23 1x40}
    alert_rule_test:
      - {alertname: MarketWideJump, eval_time: 115s, exp_alerts: []}
      - alertname: MarketWideJump
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, source: prometheus}
            exp_annotations:
              summary: "Many instruments jumped in one bar"
              action: "Look for a release or a headline. /api/events?type=cojump names the instruments."

  - name: a large gap
    interval: 5s
    input_series:
      - {series: 'jumpwatch_large_gaps_total', values: 0x23 1x40}
    alert_rule_test:
      - {alertname: PriceGap, eval_time: 115s, exp_alerts: []}
      - alertname: PriceGap
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: warning, source: prometheus}
            exp_annotations:
              summary: "A price moved ten sigmas or more across a halt, an outage or a restart"
              action: "Find the instrument in /api/events?type=gap. No jump test saw this move."

  - name: a series that first appears at 1 fires
    interval: 5s
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1x120}
      - {series: 'process_start_time_seconds{job="jumpwatch", instance="a"}', values: -9000+0x120}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="A", direction="up"}', values: _x24 1x96}
      - {series: 'jumpwatch_bursts_total{job="jumpwatch", instance="a", symbol="B", direction="up"}', values: _x24 1x96}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="C", direction="up"}', values: _x24 0x96}
    # Every alert that has fired at any time.
    promql_expr_test:
      - expr: &fired count by (alertname, symbol) (count_over_time(ALERTS{alertstate="firing"}[1h]))
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="PriceJump", symbol="A"}', value: 1}
          - {labels: '{alertname="VolatilityBurst", symbol="B"}', value: 1}

  - name: a jump between a restart and the next scrape fires, though the counter reads the same
    interval: 5s
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1x120}
      - {series: 'process_start_time_seconds{job="jumpwatch", instance="a"}', values: -9000+0x23 116x96}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="A", direction="up"}', values: 1x120}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="B", direction="up"}', values: 1x23 0x96}
    promql_expr_test:
      - expr: *fired
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="PriceJump", symbol="A"}', value: 1}

  - name: a restart of a minute fires nothing
    interval: 5s
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1x23 0x11 1x84}
      - {series: 'process_start_time_seconds{job="jumpwatch", instance="a"}', values: -9000+0x23 stale _x11 178x84}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="A", direction="up"}', values: 7x23 stale _x11 0x84}
      - {series: 'jumpwatch_bursts_total{job="jumpwatch", instance="a", symbol="A", direction="up"}', values: 2x23 stale _x11 0x84}
      - {series: 'jumpwatch_cojumps_total{job="jumpwatch", instance="a"}', values: 1x23 stale _x11 0x84}
      - {series: 'jumpwatch_large_gaps_total{job="jumpwatch", instance="a"}', values: 1x23 stale _x11 0x84}
      - {series: 'jumpwatch_ticks_dropped_total{job="jumpwatch", instance="a", feed="f", reason="shed"}', values: 90x23 stale _x11 0x84}
      - {series: 'jumpwatch_feed_up{job="jumpwatch", instance="a", feed="f"}', values: 1x23 stale _x11 0x3 1x80}
      - {series: 'jumpwatch_session_open{job="jumpwatch", instance="a", feed="f"}', values: 1x23 stale _x11 1x84}
    promql_expr_test:
      - expr: *fired
        eval_time: 10m
        exp_samples: []

  - name: old counts fire nothing, when Prometheus starts or after failed scrapes
    interval: 5s
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1x23 0x17 1x78}
      - {series: 'process_start_time_seconds{job="jumpwatch", instance="a"}', values: -9000+0x23 stale _x17 -9000+0x78}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="A", direction="up"}', values: 7x23 stale _x17 7x78}
      - {series: 'jumpwatch_cojumps_total{job="jumpwatch", instance="a"}', values: 1x23 stale _x17 1x78}
    promql_expr_test:
      - expr: *fired
        eval_time: 10m
        exp_samples: []

  - name: 200 instruments in one bar make one alert, with the co-jump counted two scrapes later
    interval: 5s
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1x120}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="A", direction="up"}', values: 0x23 1x96}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="B", direction="up"}', values: 4x23 5x96}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="C", direction="up"}', values: _x24 1x96}
      - {series: 'jumpwatch_bursts_total{job="jumpwatch", instance="a", symbol="D", direction="up"}', values: 0x23 1x96}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="STRAGGLER", direction="up"}', values: 0x26 1x93}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="_other", direction="up"}', values: 0x23 195x96}
      - {series: 'jumpwatch_cojumps_total{job="jumpwatch", instance="a"}', values: 0x25 1x94}
    promql_expr_test:
      - expr: *fired
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="MarketWideJump"}', value: 1}

  - name: a co-jump hides neither the next minute nor another daemon
    interval: 5s
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1x120}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="A", direction="up"}', values: 0x23 1x96}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="a", symbol="NEXT", direction="up"}', values: 0x35 1x84}
      - {series: 'jumpwatch_jumps_total{job="jumpwatch", instance="b", symbol="ELSEWHERE", direction="up"}', values: 0x23 1x96}
      - {series: 'jumpwatch_cojumps_total{job="jumpwatch", instance="a"}', values: 0x25 1x94}
    promql_expr_test:
      - expr: *fired
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="MarketWideJump"}', value: 1}
          - {labels: '{alertname="PriceJump", symbol="NEXT"}', value: 1}
          - {labels: '{alertname="PriceJump", symbol="ELSEWHERE"}', value: 1}

  - name: a verdict of jump holds through a restart, until the next day
    interval: 1m
    input_series:
      - {series: 'jumpwatch_day_verdict{symbol="A", verdict="jump"}', values: 0 0 1 1 stale _ 1 0}
      - {series: 'jumpwatch_day_verdict{symbol="A", verdict="no_jump"}', values: 1 1 0 0 stale _ 0 1}
    alert_rule_test:
      - {alertname: DailyVerdict, eval_time: 1m, exp_alerts: []}
      - alertname: DailyVerdict
        eval_time: 5m
        exp_alerts:
          - exp_labels: {symbol: A, verdict: jump, severity: info, source: prometheus}
            exp_annotations:
              summary: "A jumped on its latest day"
              action: "Use a jump-robust variance for that day. /api/events?type=day has the figures."
      - {alertname: DailyVerdict, eval_time: 7m, exp_alerts: []}

  - name: only the standardized AJ test and tricity count
    interval: 1m
    input_series:
      - {series: 'jumpwatch_day_rejected{symbol="A", test="aj_standardized", bar_seconds="60"}', values: 0 0 1}
      - {series: 'jumpwatch_day_rejected{symbol="A", test="tricity", bar_seconds="300"}', values: 0 0 1}
      - {series: 'jumpwatch_day_rejected{symbol="A", test="aj_preaveraged_jumps", bar_seconds="5"}', values: 1 1 1}
      - {series: 'jumpwatch_day_rejected{symbol="A", test="aj_power", bar_seconds="60"}', values: 1 1 1}
    alert_rule_test:
      - {alertname: AjRejection, eval_time: 1m, exp_alerts: []}
      - {alertname: TricityRejection, eval_time: 1m, exp_alerts: []}
      - alertname: AjRejection
        eval_time: 2m
        exp_alerts:
          - exp_labels: {symbol: A, test: aj_standardized, bar_seconds: "60", severity: info, source: prometheus}
            exp_annotations:
              summary: "The standardized AJ test found jumps in the latest day of A"
              action: "Fat tails also make it reject, so compare with the day's verdict before acting on it."
      - alertname: TricityRejection
        eval_time: 2m
        exp_alerts:
          - exp_labels: {symbol: A, test: tricity, bar_seconds: "300", severity: info, source: prometheus}
            exp_annotations:
              summary: "The tricity test finds jumps in the history of A"
              action: "Allow for jumps in its risk model, then silence this. It can hold for months."

  - name: a feed that is down matters only in its session
    interval: 1m
    input_series:
      - {series: 'jumpwatch_feed_up{feed="f"}', values: 0x10}
      - {series: 'jumpwatch_session_open{feed="f"}', values: 0x4 1x5}
    alert_rule_test:
      - {alertname: FeedDown, eval_time: 4m, exp_alerts: []}
      - {alertname: FeedDown, eval_time: 6m, exp_alerts: []}
      - alertname: FeedDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {feed: f, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "The feed f is down while its market is open"
              action: "Read the venue's words in the log. After a wrong key, correct it and restart."

  - name: a silent feed matters only while it is connected
    interval: 1m
    input_series:
      - {series: 'jumpwatch_feed_silent{feed="f"}', values: 0 1 1}
      - {series: 'jumpwatch_feed_up{feed="f"}', values: 1 1 0}
      - {series: 'jumpwatch_session_open{feed="f"}', values: 1x2}
    alert_rule_test:
      - {alertname: FeedSilent, eval_time: 30s, exp_alerts: []}
      - alertname: FeedSilent
        eval_time: 90s
        exp_alerts:
          - exp_labels: {feed: f, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "The feed f is connected, but sends no ticks while its market is open"
              action: "Check the venue's status, the symbols and the calendar."
      - {alertname: FeedSilent, eval_time: 150s, exp_alerts: []}

  - name: a feed that is connected, and yet does not show every move
    interval: 1m
    input_series:
      - {series: 'jumpwatch_feed_unsteady{feed="f"}', values: 0 1 1}
      - {series: 'jumpwatch_feed_cold{feed="f"}', values: 0 1 1}
      - {series: 'jumpwatch_symbol_stalled{symbol="B", state="silent"}', values: _ 1 1}
      - {series: 'jumpwatch_symbol_stalled{symbol="A", state="silent"}', values: _ 1 1}
      - {series: 'jumpwatch_symbol_stalled{symbol="C", state="frozen"}', values: _ 1 1}
    alert_rule_test:
      - {alertname: FeedUnsteady, eval_time: 30s, exp_alerts: []}
      - alertname: FeedUnsteady
        eval_time: 90s
        exp_alerts:
          - exp_labels: {feed: f, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "The feed f keeps losing its connection"
              action: "Read the causes in the log, and check the network and the venue's status."
      - {alertname: FeedCold, eval_time: 30s, exp_alerts: []}
      - alertname: FeedCold
        eval_time: 90s
        exp_alerts:
          - exp_labels: {feed: f, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "New symbols of the feed f have no history, so a shock may go unseen"
              action: "/readyz has the symbols and the venue's words. The daemon keeps trying."
      - {alertname: SymbolsSilent, eval_time: 30s, exp_alerts: []}
      - alertname: SymbolsSilent
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "Some symbols have stopped while the others trade: A B"
              action: "Check them at the venue. /api/events?type=status says since when."
      - {alertname: SymbolsFrozen, eval_time: 30s, exp_alerts: []}
      - alertname: SymbolsFrozen
        eval_time: 90s
        exp_alerts:
          - exp_labels: {severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "Some symbols have had one price for far longer than usual: C"
              action: "Compare their prices with another venue. /api/events?type=status says since when."

  - name: a publisher is down once no worker hears it
    interval: 1m
    input_series:
      - {series: 'jumpwatch_publisher_up{job="jumpwatch", instance="a", publisher="f"}', values: 0 0 0}
      - {series: 'jumpwatch_publisher_up{job="jumpwatch", instance="b", publisher="f"}', values: 1 0 0}
    alert_rule_test:
      - {alertname: PublisherDown, eval_time: 30s, exp_alerts: []}
      - alertname: PublisherDown
        eval_time: 90s
        exp_alerts:
          - exp_labels: {job: jumpwatch, publisher: f, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "The publisher of the feed f is gone, so its symbols are not watched"
              action: "Read its log and start it again."

  - name: a lag has to last
    interval: 1m
    input_series:
      - {series: 'jumpwatch_feed_lag_seconds{feed="f"}', values: 1 30 1 1 30x4}
      - {series: 'jumpwatch_feed_up{feed="f"}', values: 1x8}
      - {series: 'jumpwatch_session_open{feed="f"}', values: 1x8}
      - {series: 'jumpwatch_feed_lag_seconds{feed="shut"}', values: 900x8}
      - {series: 'jumpwatch_feed_up{feed="shut"}', values: 1x8}
      - {series: 'jumpwatch_session_open{feed="shut"}', values: 0x8}
    alert_rule_test:
      - {alertname: FeedLagging, eval_time: 3m, exp_alerts: []}
      - alertname: FeedLagging
        eval_time: 6m
        exp_alerts:
          - exp_labels: {feed: f, severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "The feed f is over 10 seconds off the host's clock"
              action: "Check the host's clock, then the network and the venue's status."

  - name: shed ticks, and no other drops
    interval: 1m
    input_series:
      - {series: 'jumpwatch_ticks_dropped_total{feed="f", reason="shed"}', values: 0 0 0 40}
      - {series: 'jumpwatch_ticks_dropped_total{feed="f", reason="late"}', values: 0+9x3}
    alert_rule_test:
      - {alertname: TicksShed, eval_time: 2m, exp_alerts: []}
      - alertname: TicksShed
        eval_time: 3m
        exp_alerts:
          - exp_labels: {feed: f, reason: shed, severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "Ticks of the feed f come faster than they are handled"
              action: "Give the daemon more cores and threads, or fewer symbols."

  - name: a backlog that does not drain
    interval: 1m
    input_series:
      - {series: 'jumpwatch_sink_backlog{sink="slack"}', values: 9 9 0 2x6}
    alert_rule_test:
      - {alertname: SinkBacklog, eval_time: 6m, exp_alerts: []}
      - alertname: SinkBacklog
        eval_time: 8m
        exp_alerts:
          - exp_labels: {sink: slack, severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "Alerts have been waiting for the sink slack for 5 minutes"
              action: "Bring its receiver back. The log has the error, and the alerts are kept."

  - name: a refusal, and not a retry
    interval: 1m
    input_series:
      - {series: 'jumpwatch_sink_deliveries_total{sink="slack", result="parked"}', values: 0 0 0 1}
      - {series: 'jumpwatch_sink_deliveries_total{sink="slack", result="retried"}', values: 0+5x3}
    alert_rule_test:
      - {alertname: SinkRefused, eval_time: 2m, exp_alerts: []}
      - alertname: SinkRefused
        eval_time: 3m
        exp_alerts:
          - exp_labels: {sink: slack, result: parked, severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "The sink slack refused alerts for good"
              action: "Correct its URL or token, and try it with jumpwatch check --send-test."

  - name: a daemon that stays away
    interval: 1m
    input_series:
      - {series: 'up{job="jumpwatch", instance="a"}', values: 1 0 1 0x3}
    alert_rule_test:
      - {alertname: JumpwatchDown, eval_time: 4m, exp_alerts: []}
      - alertname: JumpwatchDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: jumpwatch, instance: a, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "jumpwatch does not answer, so no jump is reported"
              action: "Read its log and start it again. It resumes from its state."

  - name: a daemon that is not scraped at all
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x3}
    alert_rule_test:
      - alertname: JumpwatchDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: jumpwatch, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "jumpwatch does not answer, so no jump is reported"
              action: "Read its log and start it again. It resumes from its state."

  - name: a take-over, and then a partition that nobody takes
    interval: 15s
    input_series:
      - {series: 'jumpwatch_cluster_unowned_roles{job="jumpwatch", instance="a"}', values: 0 6 0 0 0 1x4}
      - {series: 'jumpwatch_cluster_unowned_roles{job="jumpwatch", instance="b"}', values: 0 6 6 6 6 1x4}
    alert_rule_test:
      - {alertname: PartitionUnowned, eval_time: 1m, exp_alerts: []}
      - alertname: PartitionUnowned
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: jumpwatch, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "No worker has taken some partitions, so their symbols are not watched"
              action: "Read the workers' logs, and check the broker. The ticks wait in the stream."

  - name: a worker that catches up, and then falls behind on two partitions
    interval: 30s
    input_series:
      - {series: 'jumpwatch_partition_lag_seconds{job="jumpwatch", instance="a", partition="0"}', values: 40 20 0 0 15x3}
      - {series: 'jumpwatch_partition_lag_seconds{job="jumpwatch", instance="a", partition="1"}', values: 0 0 0 0 12x3}
    alert_rule_test:
      - {alertname: PartitionLagging, eval_time: 90s, exp_alerts: []}
      - alertname: PartitionLagging
        eval_time: 3m
        exp_alerts:
          - exp_labels: {job: jumpwatch, instance: a, severity: warning, source: prometheus, team: operations}
            exp_annotations:
              summary: "A worker is over 10 seconds behind its ticks"
              action: "Add a worker, or give this one more cores and threads."

  - name: a broker's restart, and then a role that cannot start
    interval: 15s
    input_series:
      - {series: 'jumpwatch_cluster_role_failures_total{instance="a"}', values: 0 6x19 6+8x16}
    alert_rule_test:
      - {alertname: WorkerUnstable, eval_time: 4m, exp_alerts: []}
      - alertname: WorkerUnstable
        eval_time: 9m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, source: prometheus, team: operations}
            exp_annotations:
              summary: "A worker keeps losing or restarting its partitions"
              action: "Its log has the cause. Look for a full disk at the broker, or a worker that needs an upgrade."
