# The flows of `harcube serve`, for a work pool whose workers have harcube installed. See docs/scheduling.md.
# The variables are read by `prefect deploy --all`. HARCUBE_SCHEDULER may be left unset.
name: harcube

# The code is in the installed package. Without a step, each run would look for this folder.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

definitions:
  shared: &shared
    work_pool:
      name: harcube
    # A run that comes due during the last is dropped, so that a slow one builds up no queue.
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW

deployments:
  - <<: *shared
    name: ingest
    entrypoint: harcube.deployments.scheduled.ingest_inbox
    schedules:
      - interval: 120
    parameters:
      workspace: "{{ $HARCUBE_WORKSPACE }}"
      inbox: "{{ $HARCUBE_INBOX }}"

  - <<: *shared
    name: refresh
    entrypoint: harcube.deployments.scheduled.refresh_study
    schedules:
      - interval: 3600
    parameters:
      workspace: "{{ $HARCUBE_WORKSPACE }}"
      study: demo
      scheduler: "{{ $HARCUBE_SCHEDULER }}"

  - <<: *shared
    name: retrain
    entrypoint: harcube.deployments.scheduled.retrain_model
    schedules:
      - interval: 86400
    parameters:
      workspace: "{{ $HARCUBE_WORKSPACE }}"

  # For a health study: make its schedule active, and give it the folder of your participants' files.
  - <<: *shared
    name: cohort
    entrypoint: harcube.deployments.scheduled.refresh_cohort
    schedules:
      - interval: 86400
        active: false
    parameters:
      workspace: "{{ $HARCUBE_WORKSPACE }}"
      folder: "{{ $HARCUBE_INBOX }}"
      scheduler: "{{ $HARCUBE_SCHEDULER }}"
