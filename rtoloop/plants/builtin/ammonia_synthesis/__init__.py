"""A stand-in for the ammonia synthesis loop of Straus (2018), section 14.3 and appendix B.

The source prints the layout, the kinetics, the prices and how far each input may move, but no
size and no stream. A constant is ours unless its comment names the source.
Flows are in kmol/h, duties in kW, temperatures in °C and pressures in bar.
"""
