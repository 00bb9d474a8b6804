# Deployments for a Prefect work pool whose workers have satarc installed. From this folder:
#   prefect worker start --pool satarc --type process --install-policy never
#   prefect --no-prompt deploy --all
name: satarc

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /etc/satarc # the folder that holds schedule.toml on the workers

definitions:
  pool: &pool
    name: satarc
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
        PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"

deployments:
  - name: scheduled
    entrypoint: satarc.flows.prefect_flows.convert
    parameters: { config: schedule.toml }
    schedules: [{ cron: "*/15 * * * *", timezone: UTC }]
    concurrency_limit: { limit: 1, collision_strategy: CANCEL_NEW }
    work_pool: *pool

  - name: on-demand
    entrypoint: satarc.flows.prefect_flows.reprocess
    parameters: { config: schedule.toml }
    work_pool: *pool

  - name: weekly
    entrypoint: satarc.flows.prefect_flows.verify
    parameters: { config: schedule.toml }
    schedules: [{ cron: "7 3 * * 0", timezone: UTC }]
    work_pool: *pool
