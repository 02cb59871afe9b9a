"""A stand-in for the gas network in chapter 6 of Rodríguez Blanco's thesis (Valladolid)."""
