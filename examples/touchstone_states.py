"""Print a table for --levels, from one Touchstone file for each state. It needs scikit-rf.

python touchstone_states.py 3.5 state0.s1p state1.s1p > cell.csv
"""

import argparse

import numpy as np
from skrf.io import Touchstone  # skrf.Network would first try to unpickle each file

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("ghz", type=float, help="the carrier")
parser.add_argument("files", nargs="+", help="in the order of the states")
options = parser.parse_args()

print("state,re,im")
for state, file in enumerate(options.files):
    hertz, parameters = Touchstone(file).get_sparameter_arrays()
    if not hertz.min() <= 1e9 * options.ghz <= hertz.max():
        parser.error(f"{file} covers {hertz.min() / 1e9:g} to {hertz.max() / 1e9:g} GHz")
    reflection = parameters[np.argmin(abs(hertz - 1e9 * options.ghz)), 0, 0]  # S11 at the nearest frequency
    print(state, reflection.real, reflection.imag, sep=",")
