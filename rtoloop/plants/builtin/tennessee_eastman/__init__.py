"""The Tennessee Eastman process of Downs and Vogel (1993).

The paper prints no equations. These restate those of its authors' program, in that program's
units: h, lbmol, lb, ft³, mmHg (absolute), °C and MBtu. Only the measurements are converted.
"""
