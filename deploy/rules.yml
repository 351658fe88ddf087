# What each alert means is in docs/operations.md. After a change: promtool test rules rules_test.yml

groups:
  - name: jumpwatch-shocks
    interval: 5s
    rules:
      # Each "recent" has a series while its counter has risen in the last minute. increase() misses a count
      # from before the first scrape, so the second line takes those of a daemon that has just started, and the
      # third those of an instrument that is new to a daemon that was already being scraped.
      - record: jumpwatch:shocks:recent
        expr: |
          increase(jumpwatch_shocks_total[1m]) > 0
          or jumpwatch_shocks_total > 0 and on (job, instance) time() - process_start_time_seconds < 60
          or (jumpwatch_shocks_total > 0 unless jumpwatch_shocks_total offset 1m) and on (job, instance) up offset 1m == 1

      - record: jumpwatch:market_shocks:recent
        expr: |
          increase(jumpwatch_rare_market_shocks_total[1m]) > 0
          or jumpwatch_rare_market_shocks_total > 0 and on (job, instance) time() - process_start_time_seconds < 60

      - record: jumpwatch:moves:recent
        expr: |
          increase(jumpwatch_moves_total[1m]) > 0
          or jumpwatch_moves_total > 0 and on (job, instance) time() - process_start_time_seconds < 60
          or (jumpwatch_moves_total > 0 unless jumpwatch_moves_total offset 1m) and on (job, instance) up offset 1m == 1

      # The last value carries a mute across a restart.
      - record: jumpwatch:muted
        expr: max by (job, symbol) (last_over_time(jumpwatch_muted[5m]))

      # The rarity of each move that stands now and is a shock.
      - record: jumpwatch:move:days
        expr: |
          label_replace(jumpwatch_move_rarity_days >= 5 and jumpwatch_move_ratio < 0, "direction", "down", "", "")
          or label_replace(jumpwatch_move_rarity_days >= 5 and jumpwatch_move_ratio > 0, "direction", "up", "", "")

      - record: jumpwatch:move:rarest_ratio
        expr: |
          jumpwatch_move_ratio * ignoring (direction) group_right ()
          (topk by (job, symbol, direction) (1, jumpwatch:move:days) * 0 + 1)

      # A move stands for two more minutes, which carries it across a restart. A rarity that rests on no earlier day is
      # never critical. The counters add what no gauge shows: a possible split, and the instruments that share _other.
      - record: jumpwatch:shock:days
        expr: |
          max by (job, symbol, direction) (
            clamp_max(max_over_time(jumpwatch:move:days[2m]), 249) and on (job, symbol) last_over_time(jumpwatch_sessions_seen[5m]) == 0
            or max_over_time(jumpwatch:move:days[2m])
            or jumpwatch:shocks:recent{days="20"} * 0 + 20
            or jumpwatch:shocks:recent{days="250"} * 0 + 250
          )

      # The highest rarity since the move began to stand, so that an alert neither flaps nor steps down as its move fades.
      - record: jumpwatch:shock:peak_days
        expr: |
          jumpwatch:shock:peak_days > jumpwatch:shock:days or jumpwatch:shock:days

      # A move that somebody has been told of in another alert needs this rarity to be an alert of its own, for as long as it stands.
      # That is a market shock, or the daemon's own alert, which suppresses the rule's only for its first five minutes.
      - record: jumpwatch:shock:covered_days
        expr: |
          max by (job, symbol, direction) (
            label_replace(jumpwatch:shock:covered_days and jumpwatch:shock:days, "by", "earlier", "", "")
            or label_replace(
              clamp_min(jumpwatch:shock:peak_days, 250) * 10 and on (job) max_over_time(jumpwatch:market_shocks:recent{days="250"}[4m]),
              "by", "critical market shock", "", "")
            or label_replace(
              jumpwatch:shock:peak_days * 0 + 250 and on (job) max_over_time(jumpwatch:market_shocks:recent{days="20"}[4m]),
              "by", "market shock", "", "")
            or label_replace(
              jumpwatch:shock:peak_days * 10 and on (job, symbol) time() - jumpwatch_sink_shock_timestamp_seconds > 180 < 300,
              "by", "sink", "", "")
          )

      - record: jumpwatch:shock:untold_days
        expr: |
          jumpwatch:shock:peak_days
          unless jumpwatch:shock:peak_days < jumpwatch:shock:covered_days
          unless on (job, symbol) jumpwatch:muted == 1

      # The counter of market shocks has no members, so the instruments whose shocks stand are taken for them.
      - record: jumpwatch:shocks:all_muted
        expr: |
          min by (job) (jumpwatch:muted and on (job, symbol) jumpwatch:shock:days or on (job, symbol) jumpwatch:shock:days * 0) == 1
          or min by (job) (jumpwatch:muted) == 1

      - alert: MarketShock
        expr: jumpwatch:market_shocks:recent{days="250"} unless on (job) jumpwatch:shocks:all_muted
        labels: {severity: critical, source: prometheus}
        annotations:
          summary: "Much of the market has had a shock, and at least three instruments one of once in {{ $labels.days }} days"
          action: "Look for a release or a headline. /api/events?type=market_shock names the instruments."

      - alert: MarketShock
        expr: |
          jumpwatch:market_shocks:recent{days="20"} unless ignoring (days) jumpwatch:market_shocks:recent{days="250"}
          unless on (job) jumpwatch:shocks:all_muted
        labels: {severity: warning, source: prometheus}
        annotations:
          summary: "Much of the market has had a shock, and at least three instruments one of once in {{ $labels.days }} days"
          action: "Look for a release or a headline. /api/events?type=market_shock names the instruments."

      # A market shock is counted some seconds after its members, so they wait for it.
      # The label days goes from 250 to 2500 and on, so that a move which has become ten times as rare is a new alert.
      - alert: PriceShock
        expr: |
          jumpwatch:shock:untold_days * ignoring (days) group_right ()
          count_values by (job, symbol, direction) ("days", 250 * 10 ^ floor(log10((jumpwatch:shock:untold_days >= 250) / 250)))
        for: 15s
        labels: {severity: critical, source: prometheus}
        annotations:
          summary: &shock >-
            {{ $labels.symbol }} moved {{ $labels.direction }} as it does
            {{ if ge $value 365.0 }}less than once a year{{ else }}once in {{ printf "%.0f" $value }} days{{ end }}
            {{- with printf "jumpwatch:move:rarest_ratio{symbol=%q,direction=%q}" $labels.symbol $labels.direction | query }},
            and stands at {{ . | first | value | humanizePercentage }} in its {{ . | first | label "window" }} window{{ end }}
          action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."

      # This one pages a twentieth of the instruments each day. Delete it for more than about 50.
      - alert: PriceShock
        expr: jumpwatch:shock:untold_days >= 20 < 250
        for: 15s
        labels: {days: "20", severity: warning, source: prometheus}
        annotations:
          summary: *shock
          action: "Look for news, and check the price on another venue. /api/events?type=shock has the prices."

      - alert: PriceMove
        expr: jumpwatch:moves:recent unless on (job, symbol) jumpwatch:muted == 1
        labels: {severity: warning, source: prometheus}
        annotations:
          summary: >-
            {{ $labels.symbol }} passed the rule {{ $labels.rule }}
            {{- with printf "jumpwatch_move_ratio{symbol=%q,window='day'}" $labels.symbol | query }},
            and stands at {{ . | first | value | humanizePercentage }} in its day window{{ end }}
          action: "Do what the rule was made for. /api/events?type=move has the prices."

  # What the tests say. Alertmanager keeps these for study, and pages nobody.
  - name: jumpwatch-moves
    interval: 5s
    rules:
      - record: jumpwatch:jumps:recent
        expr: |
          increase(jumpwatch_jumps_total[1m]) > 0
          or jumpwatch_jumps_total > 0 and on (job, instance) time() - process_start_time_seconds < 60
          or (jumpwatch_jumps_total > 0 unless jumpwatch_jumps_total offset 1m) and on (job, instance) up offset 1m == 1

      - record: jumpwatch:bursts:recent
        expr: |
          increase(jumpwatch_bursts_total[1m]) > 0
          or jumpwatch_bursts_total > 0 and on (job, instance) time() - process_start_time_seconds < 60
          or (jumpwatch_bursts_total > 0 unless jumpwatch_bursts_total offset 1m) and on (job, instance) up offset 1m == 1

      - record: jumpwatch:cojumps:recent
        expr: |
          increase(jumpwatch_cojumps_total[1m]) > 0
          or jumpwatch_cojumps_total > 0 and on (job, instance) time() - process_start_time_seconds < 60

      - record: jumpwatch:large_gaps:recent
        expr: |
          increase(jumpwatch_large_gaps_total[1m]) > 0
          or jumpwatch_large_gaps_total > 0 and on (job, instance) time() - process_start_time_seconds < 60

      # A co-jump is counted up to 8 seconds after its members, so they wait for it.
      - alert: PriceJump
        expr: jumpwatch:jumps:recent unless on (job, instance) jumpwatch:cojumps:recent unless on (job, symbol) jumpwatch:muted == 1
        for: 15s
        labels: {severity: warning, source: prometheus}
        annotations:
          summary: "{{ $labels.symbol }} jumped {{ $labels.direction }}"
          action: "Look for news, and check the price on another venue. /api/events has the size."

      - alert: VolatilityBurst
        expr: jumpwatch:bursts:recent unless on (job, instance) jumpwatch:cojumps:recent unless on (job, symbol) jumpwatch:muted == 1
        for: 15s
        labels: {severity: warning, source: prometheus}
        annotations:
          summary: "{{ $labels.symbol }} moved sharply {{ $labels.direction }} in rising volatility"
          action: "Expect more large moves, and review open orders and limits."

      - alert: MarketWideJump
        expr: |
          jumpwatch:cojumps:recent unless on (job)
          min by (job) (jumpwatch:muted and on (job, symbol) jumpwatch:jumps:recent or on (job, symbol) jumpwatch:jumps:recent * 0) == 1
        labels: {severity: critical, source: prometheus}
        annotations:
          summary: "Many instruments jumped in one bar"
          action: "Look for a release or a headline. /api/events?type=cojump names the instruments."

      - alert: PriceGap
        expr: jumpwatch:large_gaps:recent
        labels: {severity: warning, source: prometheus}
        annotations:
          summary: "A price moved ten sigmas or more across a halt, an outage or a restart"
          action: "Find the instrument in /api/events?type=gap. No jump test saw this move."

  # These fire for as long as the latest day says so. last_over_time() carries them across a restart,
  # which would otherwise resolve them and send them again.
  - name: jumpwatch-days
    interval: 30s
    rules:
      - alert: DailyVerdict
        expr: last_over_time(jumpwatch_day_verdict{verdict="jump"}[15m]) == 1 unless on (job, symbol) jumpwatch:muted == 1
        labels: {severity: info, source: prometheus}
        annotations:
          summary: "{{ $labels.symbol }} jumped on its latest day"
          action: "Use a jump-robust variance for that day. /api/events?type=day has the figures."

      # The published forms of AJ are left out, as they find almost no jump in one day of real prices.
      - alert: AjRejection
        expr: last_over_time(jumpwatch_day_rejected{test="aj_standardized"}[15m]) == 1 unless on (job, symbol) jumpwatch:muted == 1
        labels: {severity: info, source: prometheus}
        annotations:
          summary: "The standardized AJ test found jumps in the latest day of {{ $labels.symbol }}"
          action: "Fat tails also make it reject, so compare with the day's verdict before acting on it."

      - alert: TricityRejection
        expr: last_over_time(jumpwatch_day_rejected{test="tricity"}[15m]) == 1 unless on (job, symbol) jumpwatch:muted == 1
        labels: {severity: info, source: prometheus}
        annotations:
          summary: "The tricity test finds jumps in the history of {{ $labels.symbol }}"
          action: "Allow for jumps in its risk model, then silence this. It can hold for months."

  - name: jumpwatch-health
    interval: 15s
    rules:
      - alert: FeedDown
        expr: jumpwatch_feed_up == 0 and jumpwatch_session_open == 1
        for: 2m
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "The feed {{ $labels.feed }} is down while its market is open"
          action: "Read the venue's words in the log. After a wrong key, correct it and restart."

      # The daemon learns how long its symbols go without a trade; stale_after sets that outright.
      - alert: FeedSilent
        expr: jumpwatch_feed_silent == 1 and jumpwatch_feed_up == 1 and jumpwatch_session_open == 1
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "The feed {{ $labels.feed }} is connected, but sends no ticks while its market is open"
          action: "Check the venue's status, the symbols and the calendar."

      - alert: FeedUnsteady
        expr: jumpwatch_feed_unsteady == 1
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "The feed {{ $labels.feed }} keeps losing its connection"
          action: "Read the causes in the log, and check the network and the venue's status."

      - alert: FeedCold
        expr: jumpwatch_feed_cold == 1
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "New symbols of the feed {{ $labels.feed }} have no history, so a shock may go unseen"
          action: "/readyz has the symbols and the venue's words. The daemon keeps trying."

      - alert: SymbolsSilent
        expr: count by (job, instance) (jumpwatch_symbol_stalled{state="silent"})
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: >-
            Some symbols have stopped while the others trade:
            {{- range query "topk(10, jumpwatch_symbol_stalled{state='silent'})" | sortByLabel "symbol" }} {{ .Labels.symbol }}{{ end }}
            {{- if gt $value 10.0 }}, of {{ $value }} in all{{ end }}
          action: "Check them at the venue. /api/events?type=status says since when."

      - alert: SymbolsFrozen
        expr: count by (job, instance) (jumpwatch_symbol_stalled{state="frozen"})
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: >-
            Some symbols have had one price for far longer than usual:
            {{- range query "topk(10, jumpwatch_symbol_stalled{state='frozen'})" | sortByLabel "symbol" }} {{ .Labels.symbol }}{{ end }}
            {{- if gt $value 10.0 }}, of {{ $value }} in all{{ end }}
          action: "Compare their prices with another venue. /api/events?type=status says since when."

      - alert: TicksDropped
        expr: jumpwatch_feed_dropping == 1
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "Most ticks of the feed {{ $labels.feed }}, or of some of its symbols, are being dropped"
          action: "/readyz and the log name the symbols and the reason."

      - alert: WriteFailing
        expr: jumpwatch_write_failing == 1
        for: 15s
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "jumpwatch cannot write its {{ $labels.output }}"
          action: "/readyz has the cause. Alerts still go out, but mend it before the daemon is stopped."

      - alert: StateDamaged
        expr: jumpwatch_state_damage_total > 0
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: "Damaged parts of the state were passed over"
          action: "List them with jumpwatch check --state, and check the disk."

      - alert: FeedLagging
        expr: abs(jumpwatch_feed_lag_seconds) > 10 and jumpwatch_feed_up == 1 and jumpwatch_session_open == 1
        for: 2m
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: "The feed {{ $labels.feed }} is over 10 seconds off the host's clock"
          action: "Check the host's clock, then the network and the venue's status."

      - alert: TicksShed
        expr: increase(jumpwatch_ticks_dropped_total{reason="shed"}[5m]) > 0
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: "Ticks of the feed {{ $labels.feed }} come faster than they are handled"
          action: "Give the daemon more cores and threads, or fewer symbols."

      - alert: SinkBacklog
        expr: jumpwatch_sink_backlog > 0
        for: 5m
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: "Alerts have been waiting for the sink {{ $labels.sink }} for 5 minutes"
          action: "Bring its receiver back. The log has the error, and the alerts are kept."

      - alert: SinkRefused
        expr: increase(jumpwatch_sink_deliveries_total{result="parked"}[15m]) > 0
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: "The sink {{ $labels.sink }} refused alerts for good"
          action: "Correct its URL or token, and try it with jumpwatch check --send-test."

      - alert: AlertsParked
        expr: jumpwatch_sink_parked > 0
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "Alerts that the sink {{ $labels.sink }} refused have reached nobody"
          action: "Read why with jumpwatch alerts --fate parked, correct it, and add --retry."

      - alert: JumpwatchDown
        expr: up{job="jumpwatch"} == 0 or absent(up{job="jumpwatch"})
        for: 2m
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "jumpwatch does not answer, so no jump is reported"
          action: "Read its log and start it again. It resumes from its state."

  # Only the workers of a cluster have these series.
  - name: jumpwatch-cluster
    interval: 15s
    rules:
      - alert: PartitionUnowned
        expr: min by (job) (jumpwatch_cluster_unowned_roles) > 0
        for: 30s
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "No worker has taken some partitions, so their symbols are not watched"
          action: "Read the workers' logs, and check the broker. The ticks wait in the stream."

      # Every worker listens for the publishers, and one that hears a publisher is enough.
      - alert: PublisherDown
        expr: max by (job, publisher) (jumpwatch_publisher_up) == 0
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "The publisher of the feed {{ $labels.publisher }} is gone, so its symbols are not watched"
          action: "Read its log and start it again."

      - alert: PartitionLagging
        expr: max by (job, instance) (jumpwatch_partition_lag_seconds) > 10
        for: 1m
        labels: {severity: warning, source: prometheus, team: operations}
        annotations:
          summary: "A worker is over 10 seconds behind its ticks"
          action: "Add a worker, or give this one more cores and threads."

      # A fault of the broker costs each role once. A role that cannot start fails every second or two.
      - alert: WorkerUnstable
        expr: increase(jumpwatch_cluster_role_failures_total[1m]) > 0
        for: 3m
        labels: {severity: critical, source: prometheus, team: operations}
        annotations:
          summary: "A worker keeps losing or restarting its partitions"
          action: "Its log has the cause. Look for a full disk at the broker, or a worker that needs an upgrade."
