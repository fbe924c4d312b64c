"""Requests made as a public function makes them."""

from dataclasses import replace

from rankicc_xp._icc import RANK_ICC
from rankicc_xp._inference.statistic import Interval
from rankicc_xp._inputs.arguments import Computing
from rankicc_xp._inputs.request import read_request


def request_of(given, resampling=None, *, backend=None, padded=True, **fields):
    function = replace(RANK_ICC, **{"in_parts": False, **fields})
    return read_request(
        given, Computing(backend), Interval(), resampling, function=function, padded=padded
    )
