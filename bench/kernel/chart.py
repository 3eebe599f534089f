"""Draws panels of horizontal bars as SVG."""

import math

LABELS, PANEL, ROW, TOP = 170, 220, 22, 34


def draw(panels: dict[str, dict[str, float]], highlight: str) -> str:
    """Each panel has its own scale. Bars whose label starts with `highlight` get colour."""
    labels = list(next(iter(panels.values())))
    width, height = LABELS + PANEL * len(panels), TOP + ROW * len(labels) + 8
    parts = [f'<rect width="{width}" height="{height}" fill="white"/>']
    for row, label in enumerate(labels):
        parts.append(
            f'<text x="{LABELS - 8}" y="{TOP + ROW * row + 13}" text-anchor="end">{label}</text>'
        )
    for column, (title, values) in enumerate(panels.items()):
        x = LABELS + PANEL * column
        known = {label: value for label, value in values.items() if not math.isnan(value)}
        parts.append(f'<text x="{x}" y="20" font-weight="bold">{title} (seconds)</text>')
        for label, value in known.items():
            y, length = TOP + ROW * labels.index(label), value / max(known.values()) * (PANEL - 50)
            colour = "#1f6feb" if label.startswith(highlight) else "#9aa4af"
            parts.append(
                f'<rect x="{x}" y="{y}" width="{length:.1f}" height="17" fill="{colour}"/>'
            )
            parts.append(f'<text x="{x + length + 4:.1f}" y="{y + 13}">{value:.2f}</text>')
    size = f'width="{width}" height="{height}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, "</svg>\n"])
