"""A stand-in for the cumene process of Alves (2020), section 4.3.

The source prints the flowsheet, the decisions, their limits and the prices, but no model.
Flows are in kmol/h, heat in GJ and temperatures in °C.
"""
