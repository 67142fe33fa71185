# For a team's own Prefect work pool. Install quantfactor where its workers run, correct the pool and the path, then:
#
#   prefect deploy --name quantfactor
#
# The project's folder must outlast a run, since the warehouse and its lock are there. Set no concurrency limit: the
# lock keeps runs apart, and a slot that a killed run held would block the later ones.
name: quantfactor

pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /srv/quantfactor

deployments:
  - name: quantfactor
    entrypoint: quantfactor.flows.update_flow.update_flow
    parameters:
      project: quantfactor.toml
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    work_pool:
      name: default
      job_variables:
        env:
          DO_NOT_TRACK: "1"
