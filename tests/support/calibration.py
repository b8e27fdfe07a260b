"""The large-scale calibration of TR 38.901, section 7.8.1, for the urban macro network."""

import math

from mcnoma_client import emulate

# From the worst users. The reference is the mean of 21 companies' results in 3GPP R1-165974.
PERCENTILES = {"coupling_loss_db": [95, 90, 50, 10, 5], "geometry_db": [5, 10, 50, 90, 95]}
REFERENCE_DB = {
    "coupling_loss_db": [150.4, 144.7, 120.3, 93.7, 86.0],
    "geometry_db": [-9.48, -4.63, 5.83, 21.73, 24.72],
}


def calibration_users(seed):
    """The records of 28,500 users at 6 GHz, with 49 dBm in 20 MHz and a noise figure of 9 dB."""
    cell = {"sites": 19, "users": 500, "carrier_hz": 6e9, "least_geometry_db": None}
    cell |= {"subcarriers": 1, "subcarrier_bandwidth_hz": 20e6}
    cell |= {"noise_power_dbm": -174 + 10 * math.log10(20e6) + 9}
    channel = {"high_loss_share": 0.5, "model": "rayleigh"}
    table = {"seed": seed, "slots": 1, "cells": 57, "cell": cell, "channel": channel}
    return emulate("nr-uma", only="classic", records=True, **table).records("users")
