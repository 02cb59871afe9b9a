"""A stand-in for the depropanizer in chapter 5 of Rodríguez Blanco's thesis (Valladolid).

Equation and table numbers are the thesis's. Molar flows are in kmol/h and have small letters, and
mass flows are in kg/h and have capitals. Heat is in kJ, temperatures in °C and pressures in bar.
"""
