"""The downlink MCS and CQI tables of 5G NR, and the SINR that each row needs."""

import numpy as np

from mcnoma.arrays import Floats, Ints

# 3GPP TS 38.214, tables 5.1.3.1-1 to -4, in the order of the schema's StandardMcsTable.
# For each modulation order in turn, the code rates x 1024 of its rows.
CODE_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "nr-64qam": {
        2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        4: (340, 378, 434, 490, 553, 616, 658),
        6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    "nr-256qam": {
        2: (120, 193, 308, 449, 602),
        4: (378, 434, 490, 553, 616, 658),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
    "nr-64qam-low-se": {
        2: (30, 40, 50, 64, 78, 99, 120, 157, 193, 251, 308, 379, 449, 526, 602),
        4: (340, 378, 434, 490, 553, 616),
        6: (438, 466, 517, 567, 616, 666, 719, 772),
    },
    "nr-1024qam": {
        2: (120, 193, 449),
        4: (378, 490, 616),
        6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        10: (805.5, 853, 900.5, 948),
    },
}

# Tables 5.2.2.1-2 to -4, likewise, from CQI 1.
_CQI_CODE_RATES: dict[str, dict[int, tuple[float, ...]]] = {
    "nr-64qam": {
        2: (78, 120, 193, 308, 449, 602),
        4: (378, 490, 616),
        6: (466, 567, 666, 772, 873, 948),
    },
    "nr-256qam": {
        2: (78, 193, 449),
        4: (378, 490, 616),
        6: (466, 567, 666, 772, 873),
        8: (711, 797, 885, 948),
    },
    "nr-64qam-low-se": {
        2: (30, 50, 78, 120, 193, 308, 449, 602),
        4: (378, 490, 616),
        6: (466, 567, 666, 772),
    },
}

# For the 256QAM table, from NVIDIA's cuMAC (Aerial CUDA-Accelerated RAN, Apache-2.0).
_REQUIRED_SINR_DB = (
    -4.57, -3.02, -0.6, 1.26, 2.87, 4.89, 5.9, 6.67, 7.72, 8.41, 9.36, 10.56, 11.65, 12.64, 13.23,
    14.25, 15.23, 16.14, 16.72, 17.79, 19.19, 19.65, 20.95, 21.75, 22.6, 23.91, 24.38, 25.99,
)  # fmt: skip

# EESM's β by MCS index, from Sionna 2.2 (NVIDIA, Apache-2.0). 5G-LENA has the same values.
_EESM_BETA = {
    "nr-64qam": (
        1.6, 1.61, 1.63, 1.65, 1.67, 1.7, 1.73, 1.76, 1.79, 1.82, 3.97, 4.27, 4.71, 5.16, 5.66,
        6.16, 6.5, 9.95, 10.97, 12.92, 14.96, 17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 32.05,
        34.28,
    ),
    "nr-256qam": (
        1.6, 1.63, 1.67, 1.73, 1.79, 4.27, 4.71, 5.16, 5.66, 6.16, 6.5, 10.97, 12.92, 14.96,
        17.06, 19.33, 21.85, 24.51, 27.14, 29.94, 56.48, 65.0, 78.58, 92.48, 106.27, 118.74,
        126.36, 132.54,
    ),
}  # fmt: skip


def _efficiencies(rows: dict[int, tuple[float, ...]]) -> Floats:
    return np.array([order * rate / 1024 for order, rates in rows.items() for rate in rates])


def spectral_efficiency(table: str) -> Floats:
    """In bit/s/Hz, by MCS index."""
    return _efficiencies(CODE_RATES[table])


def modulation_orders(table: str) -> Ints:
    """Bits a symbol, by MCS index."""
    return np.array([order for order, rates in CODE_RATES[table].items() for _ in rates], np.int32)


def required_sinr_db(table: str) -> Floats:
    """The 256QAM table's thresholds. Others keep its gap to Shannon at the same efficiency."""
    return _threshold_db(spectral_efficiency(table))


def eesm_beta(table: str | None, efficiency: Floats) -> Floats:
    """Other tables take the 256QAM table's at their efficiency, doubled for each bit past it."""
    if table in _EESM_BETA:
        return np.array(_EESM_BETA[table])
    known = spectral_efficiency("nr-256qam")
    beta: Floats = np.interp(efficiency, known, _EESM_BETA["nr-256qam"])
    beta *= 2 ** np.maximum(efficiency - known[-1], 0)
    return beta


def cqi_sinr_db(table: str) -> Floats:
    """The least SINR that CQI 1 to 15 stand for, by those same thresholds."""
    return _threshold_db(_efficiencies(_CQI_CODE_RATES[table]))


def _threshold_db(efficiency: Floats) -> Floats:
    known = spectral_efficiency("nr-256qam")
    gap_db = np.interp(efficiency, known, _REQUIRED_SINR_DB - _shannon_db(known))
    return np.round(_shannon_db(efficiency) + gap_db, 10)


def _shannon_db(efficiency: Floats) -> Floats:
    return 10 * np.log10(2**efficiency - 1)
