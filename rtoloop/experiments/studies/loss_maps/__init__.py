"""The steady loss of control structures over a grid of disturbances, with no RTO run after the nominal one."""
