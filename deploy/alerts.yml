# Alert rules for Prometheus. They expect the API's /metrics to be scraped by a job named `volcast`.
# Every API process reports the same figures from the database, hence `max` and `min`.
groups:
  - name: volcast
    rules:
      - alert: VolcastDown
        expr: absent(up{job="volcast"} == 1)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No API process can be scraped, so none of the other alerts can fire."}
      - alert: VolcastDatabaseDown
        expr: max(volcast_database_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The database does not answer."}
      - alert: VolcastNoWorker
        expr: max(volcast_workers_alive) == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No worker is alive, so no job or rebalance runs."}
      - alert: VolcastNoScheduler
        expr: max(volcast_schedulers_alive) == 0 and max(volcast_scheduled_strategies) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "No scheduler is alive, so no rebalance starts."}
      - alert: VolcastRebalanceFailed
        expr: max(volcast_failed_strategies) > 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "A strategy's rebalance has failed. GET /v1/status names it."}
      - alert: VolcastRebalanceLate
        expr: max(volcast_missed_rebalances) > 0
        for: 15m
        labels: {severity: critical}
        annotations: {summary: "A rebalance is more than a day late. GET /v1/status names the strategy."}
      - alert: VolcastRiskRedLight
        expr: max(volcast_red_lights) > 0
        labels: {severity: critical}
        annotations: {summary: "A strategy's value at risk is breached far too often. GET /v1/status names it."}
      - alert: VolcastModelBehind
        expr: max(volcast_models_behind) > 0
        labels: {severity: warning}
        annotations: {summary: "A strategy's model has fallen behind its benchmark. GET /v1/status names it."}
      - alert: VolcastDailyRunLate
        expr: max(volcast_missed_daily_runs) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A daily run has failed, or is more than a day late. GET /v1/status names the strategy."}
      - alert: VolcastRedisDown
        expr: min(volcast_redis_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Redis is down or full. Jobs still run, but answers are not cached."}
      - alert: VolcastJobStuck
        expr: max(volcast_oldest_active_job_seconds) > 3600
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A job has been queued or running for over an hour."}
      - alert: VolcastWebhookUndelivered
        expr: max(volcast_undelivered_webhooks) > 0
        labels: {severity: warning}
        annotations: {summary: "A webhook notice was given up after every attempt had failed."}
      - alert: VolcastDataOld
        expr: max(volcast_data_age_seconds) > 5 * 86400
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "The latest market data is more than five days old."}
      - alert: VolcastCalendarUnknown
        expr: max(volcast_calendar_unknown) > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "A schedule goes by weekdays, since its exchange's holidays are not known so far ahead."}
      - alert: VolcastServerErrors
        expr: sum(rate(volcast_request_seconds_count{status="500"}[10m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Requests are failing with status 500. The API's log has the causes."}
