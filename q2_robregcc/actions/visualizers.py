"""The visualizers.

Each imports the plots when it is called, so that loading the plugin imports neither Altair nor Jinja.
"""

# QIIME 2 takes each annotation as the class to view an input as, so none can be written as Optional.
# mypy: implicit-optional
# ruff: noqa: RUF013

import qiime2

from q2_robregcc.records.checks import Checks
from q2_robregcc.records.model import Assessment, Model
from q2_robregcc.records.screening import Screening


def solution_path(output_dir: str, model: Model) -> None:
    """Show the coefficients and the mean shifts along the penalty path."""
    from q2_robregcc.plots import write_solution_path

    write_solution_path(output_dir, model)


def cv_curve(output_dir: str, model: Model) -> None:
    """Show the robust cross-validation curve, and the penalty that each rule picks."""
    from q2_robregcc.plots import write_cv_curve

    write_cv_curve(output_dir, model)


def residual_plot(output_dir: str, model: Model) -> None:
    """Show the residuals, with the outliers marked and named."""
    from q2_robregcc.plots import write_residual_plot

    write_residual_plot(output_dir, model)


def report(
    output_dir: str,
    model: Model,
    assessment: Assessment = None,
    metadata: qiime2.Metadata = None,
    checks: Checks = None,
    case: str = None,
    cut_off: float = None,
    show_columns: list = None,
) -> None:
    """Explain the model in sentences, charts and tables."""
    from q2_robregcc.plots import write_report

    write_report(
        output_dir,
        model,
        assessment,
        None if metadata is None else metadata.to_dataframe(),
        checks,
        case=case,
        cut_off=cut_off,
        show_columns=show_columns or (),
    )


def screen_report(output_dir: str, screening: Screening) -> None:
    """Show which outcomes are predicted, through which taxa, and which samples many of them flag."""
    from q2_robregcc.plots import write_screen_report

    write_screen_report(output_dir, screening)


def check_report(output_dir: str, checks: Checks) -> None:
    """Show the evidence for each swapped, contaminated or duplicated sample."""
    from q2_robregcc.plots import write_check_report

    write_check_report(output_dir, checks)
