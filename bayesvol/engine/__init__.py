"""From one step function to the scan, the compiled filter, its adjoint and the simulator."""
