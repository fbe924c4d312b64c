"""Requests made as a public function makes them."""

from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Computing
from rankicc_xp._inputs.request import read_request


def request_of(given, resampling=None, *, backend=None, **options):
    return read_request(
        given, Computing(backend), Interval(), resampling, collect_for=None, **options
    )
