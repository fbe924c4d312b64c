"""Make axes, and read what was drawn on them."""

import io


def axes():
    from matplotlib.figure import Figure

    return Figure(figsize=(7, 4.2), layout="constrained").subplots()


def ticks(labels):
    return [label.get_text() for label in labels]


def assert_all_inside(ax):
    """Render, and check that no title, label or legend runs off the figure."""
    figure = ax.figure
    figure.savefig(io.BytesIO(), format="png")
    drawn, page = ax.get_tightbbox(), figure.bbox.padded(1)
    assert page.contains(drawn.x0, drawn.y0)
    assert page.contains(drawn.x1, drawn.y1)
