# For `dagster dev` in a checkout. `ratemaking ui` keeps its own instance in the results folder.
telemetry:
  enabled: false
nux:
  enabled: false
