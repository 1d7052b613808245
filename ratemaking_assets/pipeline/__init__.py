"""The lineage graph, and running it. Importing this package imports nothing heavy."""

from ratemaking_assets.pipeline.api import load_result, run_study
from ratemaking_assets.pipeline.discovery import STAGES
from ratemaking_assets.pipeline.summary import Summary

__all__ = ["STAGES", "Summary", "load_result", "run_study"]
