"""Prints a simulated recording as CSV: the paper's process, with a fault from row 2,000."""

import sys

import numpy as np

from knm_replay.simulators import SyntheticProcess

ROWS, ONSET = 3000, 2000

process = SyntheticProcess(seed=0, delta=1.0, onset=ONSET)
rows = np.arange(ROWS)
table = np.column_stack((rows, process.values(ROWS), rows >= ONSET))
header = ",".join(("time", *process.names, "fault"))
np.savetxt(sys.stdout, table, fmt="%.6g", delimiter=",", header=header, comments="")
