"""The extended Kalman filter and smoother, and free runs, for a map and for a flow."""
