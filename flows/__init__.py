"""Prefect flows. Internal."""

import os

# Survey work is confidential. Prefect reads these when it is imported, and child processes inherit them.
os.environ["DO_NOT_TRACK"] = "1"
os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY"] = "false"
