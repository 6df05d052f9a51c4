"""Files and data frames in and out: the only place that parses. The command is built on these names."""

from ..workflow.job import Job
from .inputs import Inputs, read_inputs
from .options import ReadOptions
from .output.long import explanation_table, result_table
from .output.own_layout import write_results
from .output.writing import check_output, printed, write_table
from .reconciling import job_on_calendar, reconcile_table

__all__ = [
    "Inputs",
    "Job",
    "ReadOptions",
    "check_output",
    "explanation_table",
    "job_on_calendar",
    "printed",
    "read_inputs",
    "reconcile_table",
    "result_table",
    "write_results",
    "write_table",
]
