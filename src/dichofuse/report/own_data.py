"""From two files to a result and its description. Serves `dichofuse fit` and its notebook."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import dichofuse
from dichofuse.diagnostics import CLEAR, POOR_OVERLAP
from dichofuse.exceptions import InputError
from dichofuse.inputs.law import parse_law
from dichofuse.results import Result

METHODS = {
    "augmented": "augmented least squares, which adds to ordinary least squares a control variate "
    "built from the external outcome categories. It is the dichofuse extension of Wang, Ma and "
    "Zhao (arXiv 2501.06360)",
    "wls": "weighted least squares on the study rows alone",
    "efficient": "the locally efficient estimator of Wang, Ma and Zhao (arXiv 2501.06360)",
    "combined": "the combined estimator of Wang, Ma and Zhao (arXiv 2501.06360)",
}


def fit_files(
    target: str,
    external: str,
    formula: str,
    *,
    indicator: str,
    rule: str | Mapping[Any, str],
    errors: str = "fitted",
    decimal: str = "",
    encoding: str = "",
    na_values: Sequence[str] = (),
    **options: Any,
) -> tuple[Result, list[str]]:
    """Fit two files, or the example if both names are empty. Returns every warning's text too."""
    if bool(target) != bool(external):
        raise InputError("Give both a target and an external file, or neither for the example.")
    law = parse_law(errors)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dichofuse.DichofuseWarning)
        if target:
            frames = dichofuse.read_files(
                formula,
                target,
                external,
                indicator=indicator,
                rule=rule,
                decimal=decimal or None,
                encoding=encoding or None,
                na_values=na_values,
            )
        else:
            frames = dichofuse.example_data()
        result = dichofuse.fit(
            formula, *frames, indicator=indicator, rule=rule, errors=law, **options
        )
    return result, list(dict.fromkeys(str(warning.message) for warning in caught))


def gain_in_words(result: Result) -> str:
    if result.settings.estimator == "wls":
        return "This estimator uses the target alone, so it gains nothing from the external rows."
    gain, size = result.gain, result.effective_n
    best, worst = gain.idxmax(), gain.idxmin()
    return (
        f"The variance falls most for {best} ({gain[best]:z.0%}) and least for {worst} "
        f"({gain[worst]:z.0%}). Without the external rows, the target would need "
        f"{size[best]:,.0f} and {size[worst]:,.0f} rows to be as precise; it has "
        f"{result.rows.used['target']:,}."
    )


def agreement_in_words(result: Result) -> str:
    test = result.compatibility
    if result.looks_reversed:
        answer = "No: the indicator looks reversed. Check the rule before you use any estimate."
    elif test.pvalue < CLEAR:
        answer = "No. Check the cutoff, units and coding; if they are right, use the target alone."
    elif test.pvalue < 0.05:
        answer = "Perhaps not. Look at the plot below, and report the target-only fit as well."
    else:
        answer = "There is no sign that they disagree, though the test can miss a small difference."
    return f"{answer} (Chi-squared {test.statistic:.1f} on {test.df} df, p = {test.pvalue:.2g}.)"


def overlap_in_words(result: Result) -> str:
    answer = "Poorly, so expect little gain" if result.overlap < POOR_OVERLAP else "Yes"
    return f"{answer}: their distributions have {result.overlap:.0%} in common."


def methods_paragraph(result: Result) -> str:
    """A paragraph for a manuscript, true to how the result was made."""
    settings, rows, test = result.settings, result.rows, result.compatibility
    law = "estimated from the study's residuals" if settings.errors == "fitted" else settings.errors
    errors = "a sandwich estimator"
    if result.draws is not None:
        errors = (
            f"an exponential-weight bootstrap with {len(result.draws):,} draws, of which "
            f"{result.failed_draws} failed"
        )
    if settings.estimator == "augmented":
        errors += ", with a leverage correction"
    sentences = [
        f"We fitted the linear model {settings.formula} by {METHODS[settings.estimator]}.",
        f"The study had {rows.used['target']:,} complete rows; {rows.dropped['target']:,} with "
        "missing values were left out.",
        f"The working error law was {law}.",
    ]
    if settings.estimator != "wls":
        sentences += [
            f"We borrowed from {rows.used['external']:,} external rows "
            f"({rows.dropped['external']:,} left out) in which {result.rule_scale} was recorded "
            f"only as {settings.indicator} ({settings.rule}).",
            f"The probability of being a study row was modelled as {settings.propensity}.",
            "The method assumes that the outcome has the same distribution given the covariates in "
            f"both sources; a Hausman-type test of this gave p = {test.pvalue:.2g}.",
        ]
    sentences.append(f"Standard errors came from {errors} (dichofuse {dichofuse.__version__}).")
    return " ".join(sentences)
