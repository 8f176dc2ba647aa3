"""The report of `evaluate`: what each method finds, and the indices against magnitude."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from bmsgen.evaluation.results import Campaign, FaultResult
from bmsgen.evaluation.tables import causes_table, smallest_leak
from bmsgen.report.page import PLOT_STYLE, data_uri, write_page

# Attribute of Indices, title and unit: those that depend on the magnitude.
INDICES = (
    ("missed_percent", "Missed (MAR)", "%"),
    ("detection_min", "Detection time (DT)", "min"),
    ("false_negative_percent", "False negatives (FNR)", "%"),
    ("tracing_percent", "True tracing (TTR)", "%"),
    ("recovery_min", "Recovery time (RT)", "min"),
)
_LOOKS = {
    "tiered": {"color": "#c23b1f", "marker": "o"},
    "field": {"color": "#d19a1c", "marker": "D"},
    "pca": {"color": "#1c5cab", "marker": "s"},
    "direct": {"color": "#2c9a7a", "marker": "^"},
    "threshold": {"color": "#7b8491", "marker": "x"},
}


@dataclass(frozen=True)
class FaultSection:
    kind: str
    methods: dict[str, FaultResult]
    plot: str


def write_campaign_report(campaign: Campaign, path: Path) -> None:
    faults = []
    for kind in next(iter(campaign.methods.values())).faults:
        methods = {name: result.faults[kind] for name, result in campaign.methods.items()}
        faults.append(FaultSection(kind, methods, _plot(methods)))
    write_page(
        path,
        "campaign.html.j2",
        title=campaign.subject,
        campaign=campaign,
        faults=faults,
        indices=INDICES,
        causes=campaign.causes and causes_table(campaign.causes).as_text(),
        smallest_leak=campaign.causes and smallest_leak(campaign.causes),
    )


def _plot(methods: dict[str, FaultResult]) -> str:
    with rc_context(PLOT_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(10.4, 2.4))
        figure.subplots_adjust(left=0.04, right=0.995, top=0.79, bottom=0.17, wspace=0.26)
        for axes, (index, title, unit) in zip(figure.subplots(1, 5), INDICES, strict=True):
            highest = None
            for order, (name, result) in enumerate(methods.items()):
                magnitudes = [point.magnitude for point in result.magnitudes]
                values = np.array([getattr(p.strict, index) for p in result.magnitudes], float)
                look = {**_LOOKS.get(name, {}), "label": name}
                axes.plot(magnitudes, values, ms=3.5, lw=1.3, zorder=9 - order, **look)
                if not np.isnan(values).all():
                    highest = max(highest or 1.0, float(np.nanmax(values)))
            top = 100 if unit == "%" else highest or 1
            axes.set(title=f"{title}, {unit}", xlabel="magnitude", xlim=(0, 1.05))
            axes.set_ylim(-0.05 * top, 1.05 * top)
            if highest is None:
                axes.set_yticks([])
                axes.text(0.525, top / 2, "does not apply", ha="center", color="#5b6675")
        legend = figure.axes[0].get_legend_handles_labels()
        figure.legend(*legend, loc="upper right", ncols=len(methods), frameon=False, fontsize=9)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return data_uri("image/svg+xml", svg.getvalue())
