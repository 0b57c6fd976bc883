"""The numbers that Modbus devices and loggers send in place of "no value"."""

import numpy as np

from knm.arrays import Flags, Floats

# SunSpec's codes for int16, uint16, int32 and uint32.
REGISTER_CODES = (-(2**15), 2**16 - 1, -(2**31), 2**32 - 1)
_POWERS_OF_TEN = range(-3, 4)  # a gateway may apply the register's scale factor to its code too
_OTHER_CODES = (32767, 3276.7, -9999, -99999, 2**31 - 1)
BUCKETS = 4096


def _spellings() -> Floats:
    """Each code as a product, as a quotient and as float32, which differ in their last bits."""
    scaled = [
        spelling
        for code in REGISTER_CODES
        for power in _POWERS_OF_TEN
        for spelling in (code * 10.0**power, code / 10.0**-power, float(f"{code}e{power}"))
    ]
    codes = np.array([*scaled, *_OTHER_CODES])
    return np.unique(np.concatenate((codes, codes.astype(np.float32).astype(float))))


NO_VALUE_CODES = _spellings()
LEAST_CODE = float(np.abs(NO_VALUE_CODES).min())  # values near 0 share a bucket with the largest
# Indexed by a value's whole part modulo `BUCKETS`, it rules out nearly all values in one look.
MAY_BE_CODE: Flags = np.isin(np.arange(BUCKETS), np.abs(NO_VALUE_CODES).astype(np.int64) % BUCKETS)
