# Deployments for a Prefect worker; docs/deployment.md has the steps. `surveymend serve` needs no such file.
# SURVEY_DIR is the folder that holds survey.toml, the inbox and the store, as the worker sees it.
name: surveymend

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $SURVEY_DIR }}"

definitions:
  pool: &pool
    name: surveys
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_SERVER_ANALYTICS_ENABLED: "false"

# Set no concurrency limit: a machine that stops in mid-run would keep its slot, and block the schedule with no
# failure. The store's lock keeps runs apart, and `prefect worker start --limit 1` makes them queue.
deployments:
  - name: monthly
    entrypoint: surveymend.flows.monthly.run
    work_pool: *pool
    schedules:
      - cron: "0 6 15 * *"
        timezone: UTC
    parameters:
      survey: survey.toml
      store: store
      inbox: inbox
      timezone: UTC # the schedule's, in which the scheduled time gives the month

  - name: range
    entrypoint: surveymend.flows.monthly.backfill
    work_pool: *pool
    parameters:
      survey: survey.toml
      store: store
      inbox: inbox
