"""Where a drive did worse than the shipped program."""

from collections.abc import Iterator
from typing import Any

MOVEMENT_FIGURES = ("green_share", "mean_wait_s", "max_wait_s", "spillback_s")
# A figure is worse if it is higher by both this share and this many seconds.
_OF_MEANS = (0.05, 1)
_OF_LONGEST = (0.5, 60)
_OF_SPILLBACK = (0.5, 60)
# Less green is a loss only if those who come also wait longer.
_LESS_GREEN = 2 / 3
_OF_MOVEMENTS = (0.5, 20)
_MOST_NAMED = 5


def beside_shipped(ours: dict[str, Any], shipped: dict[str, Any]) -> list[dict[str, Any]]:
    """Return each movement's figures, and beside them any of the shipped program."""
    theirs = {row["movement"]: row for row in shipped.get("movements", ())}
    return [
        row
        | {f"shipped_{key}": theirs.get(row["movement"], {}).get(key) for key in MOVEMENT_FIGURES}
        for row in ours["movements"]
    ]


def losses(ours: dict[str, Any], shipped: dict[str, Any]) -> Iterator[str]:
    """Describe each loss. `ours` has its movements beside the shipped program's."""
    pairs = [("The mean delay", ours["mean_delay_s"], shipped["mean_delay_s"])]
    classes = ours.get("classes", {})
    pairs += [
        (
            f"The mean delay of class {name}",
            figures["mean_delay_s"],
            shipped["classes"][name]["mean_delay_s"],
        )
        for name, figures in classes.items()
        if name in shipped.get("classes", {}) and len(classes) > 1
    ]
    if "pedestrians" in ours and "pedestrians" in shipped:
        now_s, was_s = (one["pedestrians"]["mean_wait_s"] for one in (ours, shipped))
        pairs.append(("The mean wait of pedestrians", now_s, was_s))
    for what, now_s, was_s in pairs:
        if _worse(now_s, was_s, _OF_MEANS):
            yield (
                f"{what} is worse than under the shipped program: {now_s:.1f} s against "
                f"{was_s:.1f} s."
            )
    for key in ("teleports", "collisions", "unfinished"):
        if ours[key] > shipped[key]:
            yield (
                f"The count of {key} is worse than under the shipped program: {ours[key]:,} "
                f"against {shipped[key]:,}."
            )
    for key, what in (
        ("green_share", "share of green"),
        ("max_wait_s", "longest wait"),
        ("spillback_s", "spillback"),
    ):
        if rows := [row for row in ours["movements"] if key in worse_figures(row)]:
            rows.sort(key=lambda row: -abs(row[key] - row[f"shipped_{key}"]))
            shape = "{:.0%}" if key == "green_share" else "{:,} s"
            named = "; ".join(
                f"{row['movement']} at signal {row['signal_id']}, {shape.format(row[key])} "
                f"against {shape.format(row[f'shipped_{key}'])}"
                for row in rows[:_MOST_NAMED]
            )
            yield (
                f"The {what} is worse than under the shipped program at {len(rows)} movement(s): "
                f"{named}."
            )


def worse_figures(row: dict[str, Any]) -> list[str]:
    """Name the figures in which a movement lost."""
    if row.get("shipped_green_share") is None:
        return []

    def lost(key: str, margin: tuple[float, float]) -> bool:
        return _worse(row[key], row[f"shipped_{key}"], margin)

    starved = row["green_share"] < _LESS_GREEN * row["shipped_green_share"]
    found = {
        "green_share": starved and lost("mean_wait_s", _OF_MOVEMENTS),
        "max_wait_s": lost("max_wait_s", _OF_LONGEST),
        "spillback_s": lost("spillback_s", _OF_SPILLBACK),
    }
    return [key for key, is_worse in found.items() if is_worse]


def _worse(now: float, was: float, margin: tuple[float, float]) -> bool:
    return now > was + max(margin[0] * was, margin[1])
