def rate(k, a):
    """Of the second-order reaction A -> B."""
    return k * a**2
