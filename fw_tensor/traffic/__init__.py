"""Traffic assignment: the user equilibrium on a network whose links slow down as they fill."""
