"""Banding: with b bands of r rows, a pair whose single hashes agree with chance p is found with 1 - (1 - p^r)^b.

Leskovec, Rajaraman and Ullman, Mining of Massive Datasets, section 3.4.
"""

import math

import numpy as np

from stream_lsh.errors import SettingsError
from stream_lsh.settings import Settings

MAX_BANDS = 1024
MAX_ROWS = 32


def found_probability(agreement: np.ndarray, bands: int, rows: int) -> np.ndarray:
    return 1 - (1 - agreement**rows) ** bands


def bands_needed(band_agreement: float, recall: float) -> int:
    """The fewest bands that reach `recall`, or more than `MAX_BANDS` if that is too many."""
    if band_agreement >= 1:
        return 1
    if band_agreement < 1e-12:
        return MAX_BANDS + 1
    return math.ceil(math.log1p(-recall) / math.log1p(-band_agreement) - 1e-9)


def choose_banding(agreement: float, settings: Settings, hash_budget: int = 128) -> tuple[int, int]:
    """Bands and rows that find a pair at the threshold, whose hashes agree with chance `agreement`, as promised.

    More rows make the curve steeper and candidates fewer, but need more bands. So take as many as the budget of hash
    values allows. Two rows may cost twice the budget, because with one row any common shingle makes a crowded bucket.
    """
    if settings.bands and settings.rows:
        return settings.bands, settings.rows
    needed = {rows: bands_needed(agreement**rows, settings.recall) for rows in range(1, MAX_ROWS + 1)}
    if settings.bands:
        return settings.bands, max((rows for rows, bands in needed.items() if bands <= settings.bands), default=1)
    affordable = (rows for rows, bands in needed.items() if bands * rows <= hash_budget * (2 if rows == 2 else 1))
    rows = settings.rows or max(affordable, default=1)
    bands = bands_needed(agreement**rows, settings.recall)
    if bands > MAX_BANDS:
        raise SettingsError(
            f"recall={settings.recall} at {settings.limit} with rows={rows} needs more than {MAX_BANDS} bands. "
            "Ask for closer pairs, a lower --recall or fewer --rows."
        )
    return bands, rows
